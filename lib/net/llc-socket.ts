import type { Link } from "./link.ts";

/** 12 hexadecimal digits. */
export type Mac = string;

export const formatMac = (mac: Mac): string => mac.replace(/(..)(?!$)/g, "$1:");

/** What the LLC header takes of a link's MTU. */
export const LLC_LENGTH = 3;

export interface LlcSocketOptions {
  readonly link: Link;
  readonly groups: readonly Mac[];
  /** The payload is valid only during the call: copy what is kept. */
  readonly receive: (source: Mac, payload: Buffer) => void;
}

/** OSI network-layer PDUs in IEEE 802.2 frames, on one link. Like the network, it may lose what is sent. */
export interface LlcSocket {
  send(destination: Mac, payload: Buffer): void;
  close(): void;
}
