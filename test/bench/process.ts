/** What Linux says of a process. */
import { readFileSync } from "node:fs";

const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);

/** Of all its threads, those that have ended too. */
export const cpuSeconds = (pids: number[]) =>
  sum(
    pids.map((pid) => {
      const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
      return (Number(fields[11]) + Number(fields[12])) / 100;
    }),
  );

export const residentBytes = (pids: number[]) =>
  sum(pids.map((pid) => Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) * 1024));
