import { isisSection } from "./isis.ts";
import { ldpSection } from "./ldp.ts";
import { ospfSection } from "./ospf.ts";
import { rsvpSection } from "./rsvp.ts";

/** Each protocol that a lab can run, and the section that a router gets for it. */
export const SECTIONS = {
  ospf: ospfSection,
  rsvp: rsvpSection,
  ldp: ldpSection,
  isis: isisSection,
};

export const LAB_PROTOCOLS = Object.keys(SECTIONS) as (keyof typeof SECTIONS)[];
