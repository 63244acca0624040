export interface SignalActions {
  stop(): void;
  restart(): void;
  reload(): void;
  onSigterm(): "stop" | "restart";
}

/** The signals mean the same to a daemon and to the supervisor. */
export function handleSignals(actions: SignalActions): void {
  process.on("SIGINT", () => actions.stop());
  process.on("SIGTERM", () => actions[actions.onSigterm()]());
  process.on("SIGUSR2", () => actions.restart());
  process.on("SIGHUP", () => actions.reload());
  // Log rotation sends this to other routing daemons, and Node.js would answer by opening its debugger to every user.
  process.on("SIGUSR1", () => {});
}
