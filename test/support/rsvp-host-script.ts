/** Hosts' messages, from the diagrams of RFC 2205, 2210, 2747, 2750, 2872 and 2997, and not from our codec. */
import { createHmac } from "node:crypto";
import { bytesOf, ip, wordsOf } from "./rsvp-script.ts";

export const [FF, WF, SE] = [0x0a, 0x11, 0x12];
/** The B of RFC 2205 §1.4, in bits a second. */
export const B = 1e6;

export const float = (value: number) => new Uint32Array(Float32Array.of(value).buffer)[0];
const fromFloat = (word: number) => new Float32Array(Uint32Array.of(word).buffer)[0];

const bucket = (size: number) => [
  0x7f000005,
  float((size * B) / 8),
  float(1000),
  float(Number.POSITIVE_INFINITY),
  20,
  1500,
];
const NULL_TSPEC = [0x06000002, 0x80000001, 1500];

/** A size in units of B, or "null". */
export const tspec = (size) => (size === "null" ? [12, 2, 3, ...NULL_TSPEC] : [12, 2, 7, 0x01000006, ...bucket(size)]);
export const flowspec = (size) => (size === "null" ? [9, 2, 3, ...NULL_TSPEC] : [9, 2, 7, 0x05000006, ...bucket(size)]);
export const guaranteed = (size: number, rate: number) => [
  9,
  2,
  10,
  0x02000009,
  ...bucket(size),
  0x82000002,
  float((rate * B) / 8),
  0,
];

export function adspec({ hops = 0, bandwidth = 1e10, mtu = 9000, broken = 0 } = {}, ...fragments: number[]) {
  const general = [
    0x01000008 + broken * 0x800000,
    0x04000001,
    hops,
    0x06000001,
    float(bandwidth / 8),
    0x08000001,
    7,
    0x0a000001,
    mtu,
  ];
  return [13, 2, general.length + fragments.length, ...general, ...fragments];
}

export const filter = (sender: string, port = 4000) => [10, 1, ip(sender), port];

/** The messages of one UDP session, without what a test adds. */
export const flow = (destination: string, port = 5004) => {
  const session = [1, 1, ip(destination), 17 * 2 ** 24 + port];
  const start = (hop: number) => [session, [3, 1, hop, 77], [5, 1, 30_000]];
  return {
    session,
    path: (hop: number, sender: string, size: number | string = 10, ...extras: number[][]) => [
      ...start(hop),
      ...extras,
      [11, 1, ip(sender), port && 4000],
      tspec(size),
    ],
    resv: (hop: number, style: number, descriptors: number[][], ...extras: number[][]) => [
      ...start(hop),
      ...extras,
      [8, 1, style],
      ...descriptors,
    ],
  };
};

/** A Resv in the notation of RFC 2205, as `FF( S2{5B}, S3{B} )` is `FF 5B S2 1B S3`. Sender n's address ends in n. */
export function notation({ objects }): string {
  const words = objects.flatMap(([classNum, , ...body]) => {
    if (classNum === 8) return { [FF]: "FF", [WF]: "WF", [SE]: "SE" }[body[0]];
    if (classNum === 9) return body[1] >> 24 === 6 ? "null" : `${(fromFloat(body[3]) * 8) / B}B`;
    if (classNum === 7) return `[${body.map((address) => `S${address & 255}`)}]`;
    return classNum === 10 ? `S${body[0] & 255}` : [];
  });
  return words.join(" ");
}

function attribute(type: number, subType: number, text: string) {
  const bytes = subType === 2 ? Buffer.from(text, "utf16le").swap16() : Buffer.from(text);
  return [
    (4 + bytes.length) * 0x10000 + type * 256 + subType,
    ...wordsOf(Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)])),
  ];
}

export const element = (type: number, ...words: number[]) => [(4 + words.length * 4) * 0x10000 + type, ...words];

/** Sub-type 1 is ASCII, and 2 Unicode. */
export const application = (name: string, more = "", subType = 1) =>
  element(
    3,
    ...attribute(1, subType, `GUID=example.com, APP=${name}, VER=1.0${more}`),
    ...attribute(2, subType, `${name}.exe`),
  );

export const user = (name: string) => element(2, ...attribute(2, 1, name));

export const objectWords = ([classNum, cType, ...words]: number[]) => [
  (words.length + 1) * 0x40000 + classNum * 256 + cType,
  ...words,
];

export function policy(elements: number[], ...options: number[][]) {
  const list = options.flatMap(objectWords);
  return [14, 1, (8 + list.length * 4) * 0x10000, ...list, ...elements];
}

export const md5 = (key: string, bytes: Buffer) => createHmac("md5", key).update(bytes).digest();

/** For a Script's `seal`. Its fields can be changed as it goes. */
export function signer(key: string, handshake = false) {
  const state = { key, keyId: 1, sequence: 1000n, handshake };
  const seal = (message: Buffer) => {
    const object = bytesOf([0x00240401, state.handshake ? 0x80000000 : 0, state.keyId, 0, 0, 0, 0, 0, 0]);
    object.writeBigUInt64BE(BigInt.asUintN(64, state.sequence++), 12);
    const signed = Buffer.concat([message.subarray(0, 8), object, message.subarray(8)]);
    signed.writeUInt16BE(signed.length, 6);
    md5(state.key, signed).copy(signed, 28);
    return signed;
  };
  return Object.assign(state, { seal });
}

export const isSignedWith = (key: string, { bytes }) =>
  md5(key, Buffer.from(bytes).fill(0, 2, 4).fill(0, 28, 44)).equals(bytes.subarray(28, 44));
