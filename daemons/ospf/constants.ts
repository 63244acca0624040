import { seconds } from "../../lib/time/clock.ts";

/** RFC 2328 Appendix B. Ages are in seconds. */
export const MAX_AGE = 3600;
export const MAX_AGE_DIFF = 900;
export const LS_REFRESH_TIME = 1800;
export const MIN_LS_ARRIVAL = seconds(1);
export const LS_INFINITY = 0xffffff;
export const INITIAL_SEQUENCE = -0x7fffffff;
export const MAX_SEQUENCE = 0x7fffffff;

/** Two instances sent this far apart pass a neighbor's MinLSArrival, even if the first was delayed. */
export const SAFE_ARRIVAL_GAP = MIN_LS_ARRIVAL + 100;

export const IP_PROTOCOL = 89;
export const BACKBONE = 0;

/** RFC 6987 §3. */
export const MAX_LINK_METRIC = 0xffff;

/** For a drained router's summaries and externals: the last choice, with room to add costs below LSInfinity. */
export const DRAINED_METRIC = 0xff0000;

/** The flags of a router-LSA: B, E, V and Nt. */
export const RouterFlag = { border: 0x01, external: 0x02, virtual: 0x04, translator: 0x10 } as const;

export const MOST_NEIGHBORS_ON_A_LINK = 1000;
