/** Requests that change links and addresses. */
import { addressBytes, familyOf } from "../../net/address.ts";
import type { LinkAddress } from "../../net/link.ts";
import { holdsAddress, prefixAddress, prefixLength } from "../../net/prefix.ts";
import { ADDRESS_HEADER_LENGTH, AddressAttribute, LINK_HEADER_LENGTH, LinkFlag } from "./links.ts";
import { attribute, Flag, MessageType } from "./message.ts";
import { socketFamily } from "./route.ts";
import type { Request } from "./socket.ts";

const NO_DUPLICATE_CHECK = 0x02;

export function setLinkUp(index: number, up = true): Request {
  const header = Buffer.alloc(LINK_HEADER_LENGTH);
  header.writeUInt32LE(index, 4);
  header.writeUInt32LE(up ? LinkFlag.up : 0, 8);
  header.writeUInt32LE(LinkFlag.up, 12);
  return { type: MessageType.newLink, flags: 0, parts: [header] };
}

export function addAddress(index: number, { address, network }: LinkAddress): Request {
  const header = Buffer.alloc(ADDRESS_HEADER_LENGTH);
  header.set([socketFamily(familyOf(address)), prefixLength(network), NO_DUPLICATE_CHECK]);
  header.writeUInt32LE(index, 4);
  const peer = holdsAddress(network, address) ? address : prefixAddress(network);
  const ends = [
    attribute(AddressAttribute.local, addressBytes(address)),
    attribute(AddressAttribute.peer, addressBytes(peer)),
  ];
  return { type: MessageType.newAddress, flags: Flag.create, parts: [header, ...ends] };
}
