import { malformed, Reader } from "../cursor.ts";
import { encodeOctets, type Field } from "../field.ts";
import type { Objects, RsvpObject } from "./message.ts";

const scratch = Buffer.allocUnsafeSlow(0x10000);

/** One class and C-Type of object. Its readers throw a DecodeError, which `attempt` turns into a value. */
export class ObjectKind<T> {
  /** Messages in a burst have most of their objects in common, so the last of each direction is kept and shared. */
  private lastRead: { readonly body: string; readonly value: T } | undefined;
  private lastMade: { readonly value: T; readonly object: RsvpObject } | undefined;

  constructor(
    readonly name: string,
    readonly classNum: number,
    readonly cType: number,
    private readonly field: Field<T>,
  ) {}

  readonly is = (object: RsvpObject): boolean => object.classNum === this.classNum && object.cType === this.cType;

  make(value: T): RsvpObject {
    if (this.lastMade?.value === value) return this.lastMade.object;
    const object = { classNum: this.classNum, cType: this.cType, body: encodeOctets(this.field, value) };
    this.lastMade = { value, object };
    return object;
  }

  read({ body }: RsvpObject): T {
    if (this.lastRead?.body === body) return this.lastRead.value;
    const reader = new Reader(scratch, 0, scratch.write(body, "latin1"));
    const value = this.field.read(reader);
    if (reader.remaining > 0) malformed(`its ${this.name} is ${reader.remaining} bytes too long`);
    this.lastRead = { body, value };
    return value;
  }

  find(objects: Objects): T | undefined {
    const object = objects.find(this.is);
    return object && this.read(object);
  }

  need(objects: Objects): T {
    return this.find(objects) ?? malformed(`it has no ${this.name}`);
  }

  all(objects: Objects): T[] {
    return objects.filter(this.is).map((object) => this.read(object));
  }
}
