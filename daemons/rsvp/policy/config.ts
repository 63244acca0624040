import { choice, integer, listOf, prefix, type Section, section } from "../../../lib/daemon/config/values.ts";
import { identityName, rate, service } from "../config-values.ts";

export const ruleSchema = section({
  kind: choice(["tunnel", "host"]).optional().describe("Matches only tunnels, or only reservations between hosts."),
  sender: prefix().optional().describe("Matches senders, and ingresses, in this prefix."),
  destination: prefix().optional().describe("Matches destinations, and egresses, in this prefix."),
  above: rate().optional().describe("Matches requests for more than this many bits a second."),
  application: identityName().optional().describe("Matches requests that name this application, in any case."),
  "sub-application": identityName().optional().describe("Matches requests that name this part of an application."),
  user: identityName().optional().describe("Matches requests that name this user."),
  action: choice(["admit", "reject"]).default("admit").describe("What happens to a request that matches."),
  cap: rate().optional().describe("The most that one request may reserve. A larger one is refused."),
  services: listOf(service(), 3, (name) => name).describe("The services that hosts may reserve. Without it, all."),
  dscp: integer(0, 63).optional().describe("The DSCP that a host is told to send with."),
  priority: integer(0, 7).default(7).describe("A host's setup and hold priority, on the scale that tunnels have."),
}).superRefine((rule, context) => {
  const forHosts = { services: rule.services.length > 0, dscp: rule.dscp !== undefined, priority: rule.priority !== 7 };
  for (const [key, given] of Object.entries({ cap: rule.cap !== undefined, ...forHosts })) {
    const cause = rule.action === "reject" ? "that rejects" : rule.kind === "tunnel" && key !== "cap" && "for tunnels";
    if (given && cause)
      context.addIssue({ code: "custom", path: [key], message: `has no effect in a rule ${cause}. Remove it.` });
  }
});

export type RuleConfig = Section<typeof ruleSchema>;
