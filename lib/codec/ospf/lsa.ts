/** What OSPFv2 (RFC 2328 §A.4.1) and OSPFv3 (RFC 5340 §A.4.2) LSAs share. */
import { fletcherChecksum, fletcherVerifies } from "../checksum.ts";
import { malformed, type Octets, type Reader, Writer } from "../cursor.ts";
import type { Field } from "../field.ts";

export type VersionNumber = 2 | 3;

export const LSA_HEADER_LENGTH = 20;
const CHECKSUM_OFFSET = 16;
/** The checksum leaves out the age. */
const CHECKSUM_START = 2;

export interface LsaKey {
  readonly type: number;
  readonly id: number;
  readonly router: number;
}

export interface LsaHeader extends LsaKey {
  readonly age: number;
  /** Always 0 in OSPFv3, where the type takes this byte too. */
  readonly options: number;
  /** Signed. */
  readonly sequence: number;
  readonly checksum: number;
  readonly length: number;
}

export interface WireLsa {
  readonly header: LsaHeader;
  readonly body: Octets;
}

export interface ReceivedLsa extends WireLsa {
  readonly checksumValid: boolean;
}

function writeHeader(writer: Writer, header: LsaHeader): Writer {
  writer
    .u16(header.age)
    .u16((header.options << 8) | header.type)
    .u32(header.id)
    .u32(header.router);
  return writer
    .u32(header.sequence >>> 0)
    .u16(header.checksum)
    .u16(header.length);
}

export function lsaHeader(version: VersionNumber): Field<LsaHeader> {
  return {
    read: (reader) => ({
      age: reader.u16(),
      options: version === 2 ? reader.u8() : 0,
      type: version === 2 ? reader.u8() : reader.u16(),
      id: reader.u32(),
      router: reader.u32(),
      sequence: reader.u32() | 0,
      checksum: reader.u16(),
      length: reader.u16(),
    }),
    write: writeHeader,
  };
}

export function wholeLsa(version: VersionNumber): Field<ReceivedLsa> {
  const headerField = lsaHeader(version);
  // One router's externals mostly differ only in their ids, and then share one body.
  let body: Octets = "";
  return {
    read(reader: Reader): ReceivedLsa {
      const start = reader.offset;
      const header = headerField.read(reader);
      if (header.length < LSA_HEADER_LENGTH) malformed(`an LSA's length is ${header.length}`);
      body = reader.octets(header.length - LSA_HEADER_LENGTH, body);
      return {
        header,
        body,
        checksumValid: header.checksum !== 0 && fletcherVerifies(reader.buffer, start + CHECKSUM_START, reader.offset),
      };
    },
    write: (writer, { header, body }) => writeHeader(writer, header).octets(body),
  };
}

/** A new LSA, with its length and checksum (RFC 2328 §12.1.7). */
export function sealLsa(key: LsaKey, options: number, sequence: number, body: Octets): ReceivedLsa {
  const length = LSA_HEADER_LENGTH + body.length;
  const header = { age: 0, options, type: key.type, id: key.id, router: key.router, sequence, checksum: 0, length };
  header.checksum = fletcherChecksum(
    writeHeader(new Writer(length), header).octets(body).finish(),
    CHECKSUM_START,
    CHECKSUM_OFFSET,
  );
  return { header, body, checksumValid: true };
}
