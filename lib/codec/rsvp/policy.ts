/** POLICY_DATA (RFC 2750 §3), and the identities that it carries (RFC 3182 §3, RFC 2872 §2). */
import { fromOctets, malformed, type Octets, Reader, toOctets, Writer } from "../cursor.ts";
import { encodeOctets, type Field, list } from "../field.ts";
import { type Objects, objectList } from "./message.ts";

export const ElementType = { user: 2, application: 3 } as const;

const Attribute = { locator: 1, credential: 2, error: 4 } as const;
const Encoding = { ascii: 1, unicode: 2 } as const;
/** The Data Offset counts from the object's own header. */
const HEADERS_LENGTH = 8;

export interface PolicyElement {
  readonly type: number;
  readonly body: Octets;
}

export interface PolicyData {
  readonly options: Objects;
  readonly elements: readonly PolicyElement[];
}

const element: Field<PolicyElement> = {
  read(reader: Reader): PolicyElement {
    const [length, type] = [reader.u16(), reader.u16()];
    if (length % 4 !== 0) malformed(`a policy element's length is ${length}`);
    return { type, body: reader.octets(length - 4) };
  },
  write: (writer, { type, body }) =>
    writer
      .u16(4 + body.length)
      .u16(type)
      .octets(body),
};

export const policyData: Field<PolicyData> = {
  read(reader: Reader): PolicyData {
    const offset = reader.u32() >>> 16;
    return { options: objectList.read(reader.slice(offset - HEADERS_LENGTH)), elements: list(element).read(reader) };
  },
  write(writer: Writer, { options, elements }: PolicyData): void {
    const encoded = encodeOctets(objectList, options);
    writer
      .u16(HEADERS_LENGTH + encoded.length)
      .u16(0)
      .octets(encoded);
    list(element).write(writer, elements);
  },
};

/** Who a user or an application says that it is. What is encrypted or certified is left unread. */
export interface Identity {
  readonly type: number;
  /** The plain credential. */
  readonly name: string | undefined;
  /** The parts of the distinguished name, by their keys in upper case, such as APP and SAPP. */
  readonly locator: ReadonlyMap<string, string>;
}

function textOf(encoding: number, bytes: Buffer): string | undefined {
  if (encoding !== Encoding.ascii && encoding !== Encoding.unicode) return undefined;
  const text = encoding === Encoding.ascii ? bytes.toString("latin1") : Buffer.from(bytes).swap16().toString("utf16le");
  return text.split("\0")[0];
}

function partsOf(distinguishedName: string): Map<string, string> {
  const parts = new Map<string, string>();
  for (const part of distinguishedName.match(/(?:"[^"]*"|[^,;"])+/g) ?? []) {
    const [key = "", ...value] = part.split("=");
    const name = key.trim().toUpperCase();
    if (!parts.has(name)) parts.set(name, value.join("=").trim().replaceAll('"', ""));
  }
  return parts;
}

/** Nothing, for an element of another type. It throws a DecodeError. */
export function readIdentity({ type, body }: PolicyElement): Identity | undefined {
  if (type !== ElementType.user && type !== ElementType.application) return undefined;
  const reader = new Reader(fromOctets(body));
  const texts = new Map<number, string | undefined>();
  while (reader.remaining > 0) {
    const [length, attribute, encoding] = [reader.u16(), reader.u8(), reader.u8()];
    const value = reader.bytes(length - 4);
    reader.skip(-length & 3);
    if (attribute !== Attribute.locator && attribute !== Attribute.credential) continue;
    if (encoding === Encoding.unicode && length % 2 !== 0) malformed("a Unicode attribute has an odd length");
    texts.set(attribute, texts.get(attribute) ?? textOf(encoding, value));
  }
  return { type, name: texts.get(Attribute.credential), locator: partsOf(texts.get(Attribute.locator) ?? "") };
}

function attribute(type: number, encoding: number, value: Buffer): Octets {
  const writer = new Writer().u16(4 + value.length);
  writer.u8(type).u8(encoding).bytes(value);
  return toOctets(writer.zeros(-value.length & 3).finish());
}

export function applicationElement(name: string, subApplication: string | undefined): PolicyElement {
  const locator = `APP=${name}${subApplication === undefined ? "" : `, SAPP=${subApplication}`}`;
  return {
    type: ElementType.application,
    body:
      attribute(Attribute.locator, Encoding.ascii, Buffer.from(locator)) +
      attribute(Attribute.credential, Encoding.ascii, Buffer.from(name)),
  };
}

/** RFC 3182 §3.3.4. */
export const errorElement = (value: number, text: string): PolicyElement => ({
  type: ElementType.application,
  body: attribute(Attribute.error, 0, new Writer().u32(value).bytes(Buffer.from(text)).finish()),
});
