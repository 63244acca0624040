/** The units under a real systemd. It runs under user-mode Linux, where it has cgroups of its own to arrange. */
import assert from "node:assert/strict";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { packageRoot } from "../../lib/io/package.ts";
import { type Box, Testbed, until } from "../support/testbed.ts";
import { childrenOf, upgradeLosesNothing } from "../support/upgrade-story.ts";

/** A machine that has our units and no others. Its /run/hitless is the box's directory. */
async function boot(box: Box) {
  const script = `modprobe -d /run/m -a tun xfrm_user
    for place in /run /var /usr/local/sbin; do mount -t tmpfs none $place; done
    mount -t cgroup2 none /sys/fs/cgroup
    mkdir -p /run/hitless /run/units/service.d /var/tmp /var/lib
    mount --bind ${box.directory} /run/hitless
    cd ${packageRoot}; ${process.execPath} scripts/stage.js /run/copy
    ln -s /run/copy/bin/hitless ${process.execPath} /usr/local/sbin
    cp conf/systemd/* /run/units; cd /run/units; mount -t tmpfs none /tmp
    for target in default sysinit basic; do printf '[Unit]\\nDefaultDependencies=no\\n' > $target.target; done
    printf '[Service]\\nEnvironment=HITLESS_CONFIG=/run/hitless/hitless.yaml\\nStandardOutput=append:/run/hitless/units.log\\nTimeoutSec=300\\n' > service.d/test.conf
    exec env container=test SYSTEMD_UNIT_PATH=/run/units SYSTEMD_GENERATOR_PATH=/none /lib/systemd/systemd --log-target=console`;
  const { pid } = box.spawn(["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-ec", script], {
    log: "systemd",
  });
  const systemctl = (...args: string[]) =>
    box.run(["nsenter", "--target", `${childrenOf(pid)[0].pid}`, "--mount", "--pid", "systemctl", ...args]);
  await until("systemd", () => systemctl("is-active", "default.target"));
  return systemctl;
}

export async function underSystemd(context) {
  const bed = await Testbed.build("a-x x-b", context);
  const systemctl = await boot(bed.box("x"));
  const { x } = await upgradeLosesNothing(bed, {
    async start(router, name) {
      await systemctl(name === "old" ? "start" : "restart", "hitless");
      await router.status("rsvp"); // it is ready only once the daemons answer
      return { stop: async () => {} };
    },
    labels: ({ box }) => box.run(["ip", "-M", "route"]),
    keys: { "run-dir": "/run/hitless", "state-dir": "/var/lib/hitless", "on-sigterm": "stop" },
    rate: 50,
  });
  const good = readFileSync(x.configPath, "utf8").replace("cost: 10", "cost: 7");
  appendFileSync(x.configPath, "nonsense: 1\n");
  await assert.rejects(systemctl("reload", "hitless"));
  writeFileSync(x.configPath, good);
  await systemctl("reload", "hitless");
  assert.equal((await x.show("ospf", "interfaces"))[0].cost, 7);

  await systemctl("start", "hitless-switch");
  await systemctl("stop", "hitless");
  assert.deepEqual([await x.box.routes(), await x.box.run(["ip", "-M", "route"])], [{}, ""]);
  assert.equal((await x.status("switch")).device, "hitless0");
  await systemctl("stop", "hitless-switch");
  assert.equal(
    await systemctl("show", "--value", "--property=Result", "hitless", "hitless-switch"),
    "success\n\nsuccess\n",
  );
}
