import { DAEMON_NAMES, fileSchema } from "../../lib/daemon/config/common.ts";
import { parseYamlWithout, readTextFile } from "../../lib/daemon/config/document.ts";
import { camelCased } from "../../lib/daemon/config/values.ts";
import { controlPath } from "../../lib/daemon/control/messages.ts";
import { serveControl } from "../../lib/daemon/control/server.ts";
import { ProcessLog } from "../../lib/daemon/process-log.ts";
import { handleSignals } from "../../lib/daemon/signals.ts";
import { SUPERVISED } from "../../lib/daemon/supervision.ts";
import { SWITCH } from "../../lib/fib/switch/messages.ts";
import { missingCapabilities } from "../../lib/io/capabilities.ts";
import { linuxHost } from "../../lib/io/host.ts";
import { tryLock } from "../../lib/io/lock.ts";
import { notifySystemd } from "../../lib/io/systemd.ts";
import { seconds } from "../../lib/time/clock.ts";
import { Switch } from "./switch.ts";

const EXIT_DELAY = 5;
const SUPERVISOR_PATIENCE = seconds(30);

export async function runSwitch(config: string): Promise<void> {
  const settings = camelCased(parseYamlWithout(DAEMON_NAMES, config, readTextFile(config), fileSchema({}, "ignore")));
  const [missing] = missingCapabilities(["NET_ADMIN", "NET_RAW"]);
  if (missing) throw new Error(`Cannot run the switch: ${missing}`);
  if (!tryLock(settings.runDir, SWITCH)) throw new Error(`Another switch is running on ${settings.runDir}.`);
  const exit = (): void => void setTimeout(() => process.exit(0), EXIT_DELAY);
  const labelSwitch = new Switch(linuxHost(settings, new ProcessLog(SWITCH, settings.logLevel).log), exit);
  const isSupervised = process.env[SUPERVISED] !== undefined;
  if (isSupervised) labelSwitch.expectSupervisor(SUPERVISOR_PATIENCE);
  // It is the forwarding plane, so a restart or a reload of the control plane is none of its business.
  const onSigterm = isSupervised ? settings.onSigterm : "stop";
  handleSignals({ stop: exit, restart: () => {}, reload: () => {}, onSigterm: () => onSigterm });
  await serveControl(controlPath(settings.runDir, SWITCH), labelSwitch.commands());
  if (!isSupervised) notifySystemd("READY=1");
}
