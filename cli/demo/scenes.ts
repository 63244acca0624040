import { isisScene } from "./isis.ts";
import { ldpScene, nonStopScene } from "./ldp.ts";
import { loopScene } from "./loop.ts";
import { ospfScene } from "./ospf.ts";
import { rsvpScene } from "./rsvp.ts";
import type { Scene } from "./scene.ts";

export const SCENES: readonly Scene[] = Object.values({
  ospfScene,
  rsvpScene,
  ldpScene,
  nonStopScene,
  isisScene,
  loopScene,
});
