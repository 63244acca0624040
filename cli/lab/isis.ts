import type { RouterPlan } from "./plan.ts";

/** The system id spells out the loopback address. Timers are short, so that things happen while one watches. */
export function isisSection({ name: hostname, loopback, ends }: RouterPlan): object {
  const digits = loopback.replace(/(\d+)\.?/g, (_, byte: string) => byte.padStart(3, "0"));
  const timers = { "hello-interval": 1, "hello-multiplier": 4 };
  const links = ends.map(({ name, cost }) => ({ name, type: "point-to-point", metric: cost, ...timers }));
  return {
    net: `49.0001.${digits.replace(/.{4}/g, "$&.")}00`,
    hostname,
    interfaces: [...links, { name: "lo", passive: true, metric: 0 }],
  };
}
