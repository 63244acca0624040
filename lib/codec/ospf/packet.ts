/** OSPF's five packets (RFC 2328 §A.3, RFC 5340 §A.3). */
import { attempt, type DecodeError, malformed, Reader, Writer } from "../cursor.ts";
import { afterReserved, type Field, list, struct, u8, u16, u24, u32 } from "../field.ts";
import { type LsaHeader, type LsaKey, lsaHeader, type ReceivedLsa, type VersionNumber, wholeLsa } from "./lsa.ts";

export interface Hello {
  /** The network mask in OSPFv2, and the interface id in OSPFv3. */
  readonly link: number;
  readonly helloInterval: number;
  readonly deadInterval: number;
  readonly options: number;
  readonly priority: number;
  /** An interface address in OSPFv2, and a router id in OSPFv3. */
  readonly designated: number;
  readonly backup: number;
  readonly neighbors: readonly number[];
}

export const DescriptionFlag = { master: 1, more: 2, init: 4 } as const;

export interface Description {
  readonly mtu: number;
  readonly options: number;
  readonly flags: number;
  readonly sequence: number;
  readonly headers: readonly LsaHeader[];
}

interface Bodies {
  hello: Hello;
  description: Description;
  request: readonly LsaKey[];
  update: readonly ReceivedLsa[];
  acknowledgment: readonly LsaHeader[];
}

export type PacketType = keyof Bodies;

export type Packet = { [Type in PacketType]: { readonly type: Type; readonly body: Bodies[Type] } }[PacketType];

export interface Sender {
  readonly routerId: number;
  readonly areaId: number;
  /** OSPFv3's instance id. In OSPFv2 it is the top of the authentication type, and 0 (RFC 6549). */
  readonly instanceId: number;
}

export interface PacketHeader extends Sender {
  readonly type: PacketType;
  /** Authentication data may follow. */
  readonly length: number;
}

export const CHECKSUM_OFFSET = 12;
export const REQUEST_LENGTH = 12;
export const PACKET_TYPES: readonly PacketType[] = ["hello", "description", "request", "update", "acknowledgment"];

const helloV2 = struct<Hello>({
  link: u32,
  helloInterval: u16,
  options: u8,
  priority: u8,
  deadInterval: u32,
  designated: u32,
  backup: u32,
  neighbors: list(u32),
});

const helloV3 = struct<Hello>({
  link: u32,
  priority: u8,
  options: u24,
  helloInterval: u16,
  deadInterval: u16,
  designated: u32,
  backup: u32,
  neighbors: list(u32),
});

function description(version: VersionNumber): Field<Description> {
  const tail = { sequence: u32, headers: list(lsaHeader(version)) };
  if (version === 2) return struct<Description>({ mtu: u16, options: u8, flags: u8, ...tail });
  return struct<Description>({ options: afterReserved(1, u24), mtu: u16, flags: afterReserved(1, u8), ...tail });
}

/** Leaves the checksum and the authentication to its caller, since one depends on the other. */
export class PacketCodec {
  readonly headerLength: number;
  /** What a Database Description has before its LSA headers. */
  readonly descriptionLength: number;
  private readonly bodies: { [Type in PacketType]: Field<Bodies[Type]> };

  constructor(private readonly version: VersionNumber) {
    this.headerLength = version === 2 ? 24 : 16;
    this.descriptionLength = version === 2 ? 8 : 12;
    this.bodies = {
      hello: version === 2 ? helloV2 : helloV3,
      description: description(version),
      request: list(struct<LsaKey>({ type: version === 2 ? u32 : afterReserved(2, u16), id: u32, router: u32 })),
      update: list(wholeLsa(version), u32),
      acknowledgment: list(lsaHeader(version)),
    };
  }

  decodeHeader(bytes: Buffer): PacketHeader | DecodeError {
    return attempt(() => {
      const reader = new Reader(bytes).slice(this.headerLength);
      const [version, code, length] = [reader.u8(), reader.u8(), reader.u16()];
      if (version !== this.version) malformed(`its version is ${version}, not ${this.version}`);
      if (length < this.headerLength || length > bytes.length)
        malformed(`it says ${length} bytes and has ${bytes.length}`);
      const type = PACKET_TYPES[code - 1] ?? malformed(`its type is ${code}`);
      const [routerId, areaId] = [reader.u32(), reader.u32()];
      reader.skip(2);
      return { type, length, routerId, areaId, instanceId: reader.u8() };
    });
  }

  decodeBody({ type, length }: PacketHeader, bytes: Buffer): Packet | DecodeError {
    return attempt(
      () => ({ type, body: this.bodies[type].read(new Reader(bytes, this.headerLength, length)) }) as Packet,
    );
  }

  encode(sender: Sender, { type, body }: Packet): Buffer {
    const writer = new Writer(type === "hello" ? 128 : 1500);
    writer
      .u8(this.version)
      .u8(PACKET_TYPES.indexOf(type) + 1)
      .u16(0)
      .u32(sender.routerId)
      .u32(sender.areaId);
    writer
      .u16(0)
      .u8(sender.instanceId)
      .zeros(this.headerLength - writer.length);
    (this.bodies[type] as Field<unknown>).write(writer, body);
    writer.patch(2, writer.length, 2);
    return writer.finish();
  }
}
