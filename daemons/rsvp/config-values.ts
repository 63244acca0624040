/** Kinds of value that several parts of RSVP's configuration have. */
import { Service } from "../../lib/codec/rsvp/intserv.ts";
import { choice, type Scalar, scalar, text } from "../../lib/daemon/config/values.ts";

const UNITS: Readonly<Record<string, number>> = { "": 1, k: 1e3, m: 1e6, g: 1e9, t: 1e12 };
export const HIGHEST_RATE = 100e12;

export const rate = (): Scalar<number> =>
  scalar("bits a second, such as 500k, 10M or 2.5G, up to 100T", { type: ["string", "number"] }, (value) => {
    const [, digits, unit = ""] = /^(\d+(?:\.\d+)?) ?([kmgt]?)$/i.exec(value.trim()) ?? [];
    const bits = Math.round(Number(digits) * (UNITS[unit.toLowerCase()] ?? 1));
    return bits <= HIGHEST_RATE ? bits : undefined;
  });

export const SERVICES = {
  "controlled-load": Service.controlledLoad,
  guaranteed: Service.guaranteed,
  "null-service": Service.null,
} as const;

export type ServiceName = keyof typeof SERVICES;

const SERVICE_NAMES = Object.keys(SERVICES) as ServiceName[];

export const service = (): Scalar<ServiceName> => choice(SERVICE_NAMES);

export const serviceName = (number: number): ServiceName | undefined =>
  SERVICE_NAMES.find((name) => SERVICES[name] === number);

/** It has to fit in a distinguished name unquoted. */
export const identityName = (): Scalar<string> =>
  text('a name of at most 64 ASCII characters, without , ; = or "', /^(?!.*[,;="])[!-~]([ -~]{0,62}[!-~])?$/);
