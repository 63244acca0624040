import { fromOctets, malformed, Reader } from "../cursor.ts";
import { encodeOctets, type Field } from "../field.ts";
import type { Objects, RsvpObject } from "./message.ts";

/** One class and C-Type of object. Its readers throw a DecodeError, which `attempt` turns into a value. */
export class ObjectKind<T> {
  constructor(
    readonly name: string,
    readonly classNum: number,
    readonly cType: number,
    private readonly field: Field<T>,
  ) {}

  readonly is = (object: RsvpObject): boolean => object.classNum === this.classNum && object.cType === this.cType;

  make(value: T): RsvpObject {
    return { classNum: this.classNum, cType: this.cType, body: encodeOctets(this.field, value) };
  }

  read(object: RsvpObject): T {
    const reader = new Reader(fromOctets(object.body));
    const value = this.field.read(reader);
    if (reader.remaining > 0) malformed(`its ${this.name} is ${reader.remaining} bytes too long`);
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
