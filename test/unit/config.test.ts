import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { configSchema, loadConfig } from "../../cli/config.ts";
import { planLab } from "../../cli/lab/plan.ts";
import { parseTopology } from "../../cli/lab/topology.ts";
import { table } from "../../cli/output.ts";
import { Router } from "../../cli/router.ts";
import { ospfDaemon } from "../../daemons/ospf/config.ts";
import { changesBetween } from "../../lib/daemon/config/changes.ts";
import { fileSchema } from "../../lib/daemon/config/common.ts";
import { parseYaml, parseYamlWithout } from "../../lib/daemon/config/document.ts";

const directory = mkdtempSync(join(tmpdir(), "hitless-config-"));
afterAll(() => rmSync(directory, { recursive: true }));

function load(contents: string | Buffer) {
  writeFileSync(join(directory, "file"), contents);
  return JSON.parse(JSON.stringify(loadConfig(join(directory, "file")).file));
}

const parse = (text: string) => parseYaml("hitless.yaml", text, configSchema);
const withInterface = (keys: string) =>
  `router-id: 10.0.0.1\nospf:\n  areas:\n    - id: 0\n      interfaces:\n        - { name: eth1, ${keys} }\n`;
const firstInterface = (file) => file.ospf.areas[0].interfaces[0];

test("defaults are filled in", () => {
  const file = load(withInterface("hello-interval: 3"));
  expect(file).toMatchObject({
    "run-dir": "/run/hitless",
    ospf: {
      "graceful-restart": { enabled: true, helper: true, "grace-period": 120 },
      kernel: { protocol: 188, metric: 110 },
    },
  });
  expect(firstInterface(file)).toMatchObject({ "dead-interval": 12, cost: 10, passive: false });
});

test("a file as people and their editors write it gives the same result", () => {
  const clean = withInterface("type: point-to-point, cost: 5, passive: true");
  const utf16 = Buffer.from(`\ufeff${clean}`, "utf16le");
  const variants = [
    `\ufeff${clean}`,
    clean.replaceAll("\n", "\r\n"),
    utf16,
    Buffer.from(utf16).swap16(),
    Buffer.from(`# caf\xe9\n${clean}`, "latin1"),
    withInterface('type: Point-To-Point, cost: "5", passive: yes'),
    clean.replace("id: 0", "id: 0.0.0.0"),
    clean.replace("ospf:", "metrics:\nospf:\n  graceful-restart:\n  redistribute:"),
    withInterface("<<: { type: point-to-point, cost: 9 }, cost: 5, passive: on"),
    `x-a: &a { cost: 5 }\nx-b: &b { cost: 9, passive: yes }\n${withInterface("<<: [*a, *b], type: point-to-point")}`,
  ];
  for (const variant of variants) expect(load(variant)).toEqual(load(clean));
});

test("an all-digit key or name keeps its spelling, and a key is hidden", () => {
  const text = withInterface("authentication: [{ algorithm: md5, key: 007e10 }]").replace("eth1", "010");
  expect(firstInterface(parse(text)).authentication[0].key.reveal().toString()).toBe("007e10");
  expect(firstInterface(load(text))).toMatchObject({ name: "010", authentication: [{ key: "<hidden>" }] });
  expect(changesBetween(parse(text), parse(text.replace("007", "008")))).toEqual([
    "ospf.areas[0.0.0.0].interfaces[010].authentication[1].key: changed",
  ]);
});

test("a key may come from a file", () => {
  writeFileSync(join(directory, "key"), "from a file\n");
  const { authentication } = firstInterface(
    parse(withInterface(`authentication: [{ algorithm: md5, key-file: ${directory}/key }]`)),
  );
  expect(authentication[0].key.reveal().toString()).toBe("from a file");
});

const place = "ospf.areas[0].interfaces[0]";
const REFUSALS = [
  [
    withInterface("helo-interval: 1"),
    `hitless.yaml:6:25 ${place}: unknown key "helo-interval". Did you mean "hello-interval"?`,
  ],
  [
    withInterface("cost: 70000"),
    `hitless.yaml:6:31 ${place}.cost: must be a whole number from 0 to 65535, not "70000".`,
  ],
  [withInterface("cost: 010"), "010 could be decimal or octal. Drop the leading zero."],
  [withInterface("type: brodcast"), 'unknown value "brodcast". Did you mean "broadcast"?'],
  [withInterface("dead-interval: 5"), "must be longer than hello-interval, which is 10. Raise it."],
  [withInterface("cost: 1, cost: 2"), "hitless.yaml:6:34 this key appears twice. Remove one."],
  [withInterface("neighbors: [{ address: 10.0.0.2 }]"), "needs type nbma or point-to-multipoint"],
  [
    withInterface("authentication: [{ algorithm: md5, key: seventeen-letters }]"),
    "is too long: md5 takes at most 16 bytes.",
  ],
  [withInterface("authentication: [{ algorithm: md5 }]"), "is missing. Add key or key-file."],
  [withInterface("authentication: [{ algorithm: md5, key-file: /no/such }]"), "key-file: cannot be read"],
  [
    `${withInterface("cost: 1")}        - name: eth1\n`,
    "hitless.yaml:7:11 ospf.areas[0].interfaces[1]: eth1 is listed twice.",
  ],
  [withInterface("cost: 1").replace("id: 0", "id: 0\n      type: stub"), "the backbone cannot be a stub or an NSSA"],
  ["router-id: 10.0.0.1\nospf:\n\tareas: []", "hitless.yaml:3:1 a tab is used to indent. Use spaces."],
  ["router-id: 10.0.0.1\nospf: { graceful-restart: { grace-period: 1801 } }", "must be a whole number from 1 to 1800"],
  ["ospf:", "hitless.yaml:1:1 router-id: is missing. Add it as an IPv4 address other than 0.0.0.0."],
  ["", "router-id: is missing."],
  ["router-id:\u00a010.0.0.1", "hitless.yaml:1:11 this is a no-break space."],
  ["- a", "must be a set of keys and values."],
  ["router-id: 10.0.0.1\nopsf:", 'unknown key "opsf"'],
];

test.each(REFUSALS)("a mistake gets its place, cause and cure (%#)", (text, message) => {
  expect(() => parse(text)).toThrow(message);
});

test.each([
  "very-secret-and-too-long",
  '"secret',
  "*secret",
  "[secret]",
  "secret: x: y",
  "@secret",
  "|secret",
  "!secret",
  "&secret",
])("no message quotes the key %s", (key) => {
  const text = `${withInterface("cost: 1")}        - name: eth2\n          authentication:\n            - algorithm: md5\n              key: ${key}\n`;
  expect(() => parse(text)).toThrow(/^(?![\s\S]*secret)/);
});

test("an oversized file and an alias bomb are refused", () => {
  expect(() => loadConfig("/dev/zero")).toThrow("larger than the limit");
  const levels = Array.from(
    { length: 30 },
    (_, level) => `k${level + 1}: &k${level + 1} [*k${level}, *k${level}, *k${level}]`,
  );
  expect(() => parse(`k0: &k0 [x]\n${levels.join("\n")}`)).toThrow("cannot expand the aliases");
  expect(() => parse(`x-a: &a [${"1,".repeat(2000)}]\nx-b: [${"*a,".repeat(2000)}]`)).toThrow(
    "cannot expand the aliases",
  );
  expect(() => parse("ospf: &o { <<: *o }")).toThrow("no finished anchor");
});

test("thousands of tunnels may share an anchor", () => {
  const tunnels = Array.from({ length: 12_000 }, (_, index) => `{ <<: *t, name: t${index} }`);
  const { rsvp } = parse(`router-id: 10.0.0.1\nx-t: &t { to: 10.0.0.2 }\nrsvp: { tunnels: [${tunnels}] }`);
  expect(rsvp.tunnels[11_999]).toMatchObject({ name: "t11999", to: "10.0.0.2" });
});

test("a daemon reads its own section alike whatever the others hold, and never reports their keys", () => {
  const schema = fileSchema({ ospf: ospfDaemon.schema }, "ignore");
  const own = (text: string) => parseYamlWithout(["ldp", "isis"], "hitless.yaml", text, schema);
  const clean = own(withInterface("cost: 5"));
  for (const text of [
    `ldp:\n  password: one\n# a comment\n\n  interfaces:\n  - name: eth1\n${withInterface("cost: 5")}`,
    `ldp: {\n  password: two\n}\n${withInterface("cost: 5")}`,
    `x-cost: &cost 9\nldp: { password: three, max-hops: &cost 5 }\n${withInterface("cost: *cost")}`,
  ])
    expect(changesBetween(clean, own(text))).toEqual([]);
  expect(() => own(`ldp:\n  password: one\n${withInterface("kost: 5")}`)).toThrow("hitless.yaml:8:25");
});

test("a half-edited file still leads commands to the running daemons", () => {
  writeFileSync(join(directory, "file"), 'run-dir: "/run/other" # here\nospf:\n\tareas: [');
  expect(new Router(join(directory, "file")).runDir).toBe("/run/other");
});

test("a table shows control characters as text", () => {
  expect(table([{ hostName: "a\u001b[2J\n\u202eb" }])).toBe("HOST NAME\na\\u{1b}[2J\\u{a}\\u{202e}b");
});

test("every example in conf/, docs/ and the README is valid", () => {
  const read = (folder: string, ending: string) =>
    readdirSync(folder, { recursive: true })
      .filter((name) => name.endsWith(ending))
      .map((name) => [name, readFileSync(join(folder, name), "utf8")]);
  const pages = [...read("docs", ".md"), ["README.md", readFileSync("README.md", "utf8")]];
  const examples = [
    ...read("conf", ".yaml"),
    ...pages.flatMap(([name, text]) => [...text.matchAll(/```yaml\n([^`]*)```/g)].map(([, yaml]) => [name, yaml])),
  ];
  const [secret] = parseAllDocuments(readFileSync("conf/kubernetes.yaml", "utf8"));
  examples.push(...Object.entries(secret.toJS().stringData));
  // The others are for other programs, and deployment.test.ts or test/packaging has those judge them.
  for (const [name, text] of examples.filter(([name]) => !/^(prometheus\/|compose|kubernetes)/.test(name))) {
    const whole = /^router-id:/m.test(text) ? text : `${text}\nrouter-id: 10.0.0.1`;
    if (/^links:/m.test(text)) planLab(parseTopology(name, text));
    else parseYaml(name, whole.replace(/key-file: [^\s,}]+/g, "key: example"), configSchema);
  }
  expect(examples.length).toBeGreaterThan(10);
});
