/** What is committed, installed as docs/install.md says. The demo makes namespaces of its own. */
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { testWith } from "../support/needs.ts";
import { sh, workDirectory } from "./shell.ts";

const test = testWith("root");
const work = workDirectory();
const { bin, version } = JSON.parse(readFileSync("package.json", "utf8"));
const NOBODY = 65534;

let packing: Promise<string>;
const pack = () => (packing ??= sh(`git clone --quiet . ${work}/source; cd ${work}/source; npm ci; npm pack`));

for (const major of [20, 22, 24]) {
  for (const [kind, source, scene] of [
    ["a tarball", `${work}/source/hitless-${version}.tgz`, "ospf"],
    ["a git URL", `git+file://${work}/source`, "isis"],
  ]) {
    test(`from ${kind} on Node.js ${major}, the five programs and the demo work`, async () => {
      const [name, prefix] = [`node-linux-${process.arch}`, `${work}/${major}-${scene}`];
      const node = `${work}/node${major}/node_modules/${name}`;
      await pack();
      await sh(`npm install --prefix ${work}/node${major} ${name}@${major}`);
      const installed = (script: string) =>
        sh(`PATH=${prefix}/bin:${node}/bin:$PATH; ${script}`, { cwd: "/", env: { npm_config_nodedir: node } });
      expect(await installed("node --version")).toMatch(`v${major}.`);
      await installed(`npm install --global --prefix ${prefix} ${source}`);
      for (const program of Object.keys(bin))
        expect(await installed(`${program} --version; ${program} --help`)).toMatch(`${version}\nUsage: ${program} `);
      // Each scene once on each version, between the two kinds.
      const scenes = scene === "ospf" ? "ospf ldp" : "isis rsvp";
      expect(await installed(`hitless demo ${scenes}`)).toMatch(/No graceful case lost a packet.$/);
    });
  }
}

for (const uid of [0, NOBODY]) {
  test(`npm start works in a fresh clone, as ${uid ? "a plain user" : "root"}`, async () => {
    const home = `${work}/home-${uid}`;
    await sh(`git clone --quiet . ${home}/hitless; chown -R ${uid} ${home}`);
    const env = {
      npm_config_registry: await sh("npm config get registry"),
      HOME: home,
      ...(uid && { PATH: `${await sh("dirname $(command -v node)")}:/usr/bin:/bin` }),
    };
    const output = await sh("npm start", { cwd: `${home}/hitless`, uid, gid: uid, env });
    expect(output).toMatch(/No graceful case lost a packet.$/);
    for (const scene of ["ospf", "isis", "loop-avoidance"]) expect(output).toMatch(new RegExp(`^${scene} `, "m"));
  });
}
