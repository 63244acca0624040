/** Files that an operator carries about: JSON that names its format and version, with a checksum. */
import { crc32 } from "node:zlib";
import type * as z from "zod";

export interface SealedFormat<Content> {
  readonly name: string;
  readonly version: number;
  readonly schema: z.ZodType<Content, unknown>;
}

export function seal<Content>({ name, version }: SealedFormat<Content>, content: Content): Buffer {
  const text = JSON.stringify(content);
  return Buffer.from(`{"format":"${name}","version":${version},"checksum":${crc32(text)},"content":${text}}\n`);
}

export const isSealedAs = ({ name }: SealedFormat<unknown>, bytes: Buffer): boolean =>
  bytes.toString("latin1", 0, 200).includes(`"${name}"`);

/** Throws what is wrong, as the end of a sentence about the file. */
export function unseal<Content>(format: SealedFormat<Content>, bytes: Buffer): Content {
  if (!isSealedAs(format, bytes)) throw new Error(`it is not a ${format.name} file`);
  let stored: { version: number; checksum: number; content: unknown };
  try {
    stored = JSON.parse(bytes.toString());
  } catch {
    throw new Error("it is damaged or cut short");
  }
  if (stored.version > format.version)
    throw new Error(`it is of version ${stored.version}, and this hitless reads up to ${format.version}`);
  const isIntact = crc32(JSON.stringify(stored.content ?? null)) === stored.checksum;
  const content = isIntact ? format.schema.safeParse(stored.content, { jitless: true }).data : undefined;
  if (content === undefined) throw new Error("it is damaged");
  return content;
}
