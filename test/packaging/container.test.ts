/** The image, built and run by buildah, which needs no engine. Its base is made here, so nothing is pulled. */
import { once } from "node:events";
import { dirname, resolve } from "node:path";
import { expect } from "vitest";
import { testWith } from "../support/needs.ts";
import type { Hitless } from "../support/routers.ts";
import { Testbed, until } from "../support/testbed.ts";
import { upgradeLosesNothing } from "../support/upgrade-story.ts";
import { sh, workDirectory } from "./shell.ts";

const work = workDirectory();
const BUILDAH = `buildah --storage-driver vfs --root ${work}/storage --runroot ${work}/run`;
/** To buildah, dropping "all" drops those added too. */
const DROPPED = "AUDIT_WRITE CHOWN DAC_OVERRIDE FOWNER FSETID KILL MKNOD SETFCAP SETGID SETPCAP SETUID SYS_CHROOT";
const CAPABILITIES = `${DROPPED.replace(/\w+/g, "--cap-drop CAP_$&")} --cap-add CAP_NET_ADMIN --cap-add CAP_NET_RAW --cap-add CAP_NET_BIND_SERVICE`;

/** Debian with our own Node.js, laid out as in the official image, and with this machine's way to the npm registry. */
async function makeBase() {
  const [root, prefix] = [`${work}/root`, resolve(process.execPath, "../..")];
  const npm = resolve(dirname(await sh("readlink -f $(command -v npm)")), "..");
  await sh(`mmdebstrap --variant=minbase --include=libstdc++6,libatomic1 bookworm ${root}
    mkdir -p ${root}/usr/local/lib/node_modules
    cp ${process.execPath} ${root}/usr/local/bin/node
    cp -r ${prefix}/include/node ${root}/usr/local/include/
    cp -r ${npm} ${root}/usr/local/lib/node_modules/npm
    ln -s ../lib/node_modules/npm/bin/npm-cli.js ${root}/usr/local/bin/npm
    cp "\${NODE_EXTRA_CA_CERTS:-/dev/null}" ${root}/usr/local/share/extra.pem
    base=$(${BUILDAH} from scratch)
    ${BUILDAH} add $base ${root} /
    ${BUILDAH} config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin --env NODE_EXTRA_CA_CERTS=/usr/local/share/extra.pem \
      --env npm_config_registry=$(npm config get registry) $base
    ${BUILDAH} commit --rm --format docker $base base`);
  return root;
}

/** A new container of the image, in the router's network namespace. Gives the way to run a command in it. */
async function container({ box, configPath }: Hitless) {
  const name = await sh(`${BUILDAH} from hitless`);
  const options = `--isolation chroot --network host ${CAPABILITIES} --volume ${box.directory}:${box.directory} --env HITLESS_CONFIG=${configPath}`;
  return (...command: string[]) => [...`${BUILDAH} run ${options} ${name} --`.split(" "), ...command];
}

testWith(
  "root",
  "iproute2",
  "buildah",
  "mmdebstrap",
)("the image is small, and replacing it beside the switch's container loses no packet", async (context) => {
  const root = await makeBase();
  await sh(`${BUILDAH} build --isolation chroot --format docker --build-arg BASE=localhost/base --tag hitless .`);
  const { config } = JSON.parse(await sh(`${BUILDAH} inspect --type image hitless`)).Docker;
  expect(config).toMatchObject({
    Entrypoint: ["hitless"],
    Cmd: ["run"],
    Healthcheck: { Test: ["CMD", "hitless", "health"] },
  });
  const image = await sh(`${BUILDAH} mount $(${BUILDAH} from hitless)`);
  const megabytes = async (path: string) => Number.parseInt(await sh(`du -sm ${path}`), 10);
  expect((await megabytes(image)) - (await megabytes(root))).toBeLessThan(25);
  expect(await sh(`ls ${image}/usr/bin`)).not.toMatch(/^(cc|gcc|g\+\+|make|python3)$/m);

  const bed = await Testbed.build("a-x x-b", context);
  let inside: Awaited<ReturnType<typeof container>>;
  const start = async (x: Hitless, name: string) => {
    if (name === "old") x.box.spawn((await container(x))("hitless", "switch"), { log: "switch" });
    const engine = x.box.spawn(inside("hitless", "run"), { log: name });
    const stop = async () => {
      inside = await container(x); // as an image is pulled before the old container stops
      process.kill((await x.status("supervisor")).pid, "SIGTERM");
      expect(await once(engine, "exit")).toEqual([0, null]);
    };
    return { stop };
  };
  const { x } = await upgradeLosesNothing(bed, {
    start: async (router, name) => {
      inside ??= await container(router);
      return start(router, name);
    },
    labels: async (router) => (await router.cli("show", "mpls", "table")).stdout,
    keys: { mpls: { dataplane: "software", switch: "external" } },
    rate: 500,
  });
  const attempt = (...command: string[]) => x.box.attempt(inside(...command));
  expect((await attempt("grep", "CapEff", "/proc/self/status")).stdout).toMatch(/0000000000003400/);
  expect((await attempt("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")).stderr).toMatch(/Read-only/);
  expect(await attempt("hitless", "doctor")).toMatchObject({ status: 0 });
  expect(await attempt("hitless", "health")).toMatchObject({ status: 0 });
  const { pid } = await x.status("switch");
  expect(await attempt("hitless", "stop")).toMatchObject({ status: 0 });
  expect([await attempt("hitless", "health"), await x.status("switch")]).toMatchObject([{ status: 1 }, { pid }]);
  process.kill(pid, "SIGTERM");
  await until("the switch to exit", () =>
    x.status("switch").then(
      () => false,
      () => true,
    ),
  );
});

testWith("docker-compose")("the Compose file is valid", async () => {
  expect(await sh("docker-compose --file conf/compose.yaml --profile software-switch config --services")).toBe(
    "hitless\nswitch",
  );
});
