import { malformed, Reader } from "../cursor.ts";
import { encodeOctets, type Field } from "../field.ts";
import type { Objects, RsvpObject } from "./message.ts";

const scratch = Buffer.allocUnsafeSlow(0x10000);

/** A class of object, in the C-Types that give one type of value. Its readers throw a DecodeError. */
export class ObjectKind<T> {
  /** Messages in a burst have most of their objects in common, so the last of each direction is kept and shared. */
  private lastRead: { readonly object: RsvpObject; readonly value: T } | undefined;
  private lastMade: { readonly object: RsvpObject; readonly value: T } | undefined;

  constructor(
    readonly name: string,
    readonly classNum: number,
    private readonly fields: Readonly<Record<number, Field<T>>>,
    private readonly cTypeOf: (value: T) => number,
  ) {}

  readonly is = (object: RsvpObject): boolean => object.classNum === this.classNum && object.cType in this.fields;

  make(value: T): RsvpObject {
    if (this.lastMade?.value === value) return this.lastMade.object;
    const cType = this.cTypeOf(value);
    const object = { classNum: this.classNum, cType, body: encodeOctets(this.fieldOf(cType), value) };
    this.lastMade = { object, value };
    return object;
  }

  read(object: RsvpObject): T {
    const { cType, body } = object;
    if (this.lastRead?.object.body === body && this.lastRead.object.cType === cType) return this.lastRead.value;
    const reader = new Reader(scratch, 0, scratch.write(body, "latin1"));
    const value = this.fieldOf(cType).read(reader);
    if (reader.remaining > 0) malformed(`its ${this.name} is ${reader.remaining} bytes too long`);
    this.lastRead = { object, value };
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

  private fieldOf(cType: number): Field<T> {
    return this.fields[cType] ?? malformed(`its ${this.name} has C-Type ${cType}`);
  }
}
