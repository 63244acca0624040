// Preloaded into a daemon. It logs each new record for the time that the event loop has stood still.
const INTERVAL = 10;
let [last, longest] = [undefined, 0];
setInterval(() => {
  const now = performance.now();
  const stall = now - (last ?? now) - INTERVAL;
  if (stall > longest) require("node:fs").writeSync(2, `stall ${Math.round(stall)}\n`);
  [last, longest] = [now, Math.max(longest, stall)];
}, INTERVAL).unref();
