import type { RouterPlan } from "./plan.ts";

export function ldpSection({ ends }: RouterPlan): object {
  return { "hello-interval": 1, "hold-time": 4, interfaces: ends.map(({ name }) => ({ name })) };
}
