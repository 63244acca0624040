import type { RouterPlan } from "./plan.ts";

/** It has no tunnels until someone adds them. */
export function rsvpSection({ ends }: RouterPlan): object {
  return { "hello-interval": 1, interfaces: ends.map(({ name }) => ({ name })) };
}
