import type { Interface } from "./interface.ts";

export interface Roles {
  readonly designated: number;
  readonly backup: number;
}

/** A router, and whom it declares designated and backup. */
interface Candidate extends Roles {
  readonly id: number;
  readonly designation: number;
  readonly priority: number;
}

const best = (candidates: readonly Candidate[]): number | undefined =>
  candidates.toSorted((a, b) => b.priority - a.priority || b.id - a.id)[0]?.designation;

/** Steps 2 and 3. */
function choose(routers: readonly Candidate[]): Roles {
  const eligible = routers.filter(({ priority }) => priority > 0);
  const claimants = eligible.filter(({ designated, designation }) => designated === designation);
  const others = eligible.filter((router) => !claimants.includes(router));
  const backup = best(others.filter(({ backup, designation }) => backup === designation)) ?? best(others) ?? 0;
  return { designated: best(claimants) ?? backup, backup };
}

/** RFC 2328 §9.4. A designated router that we are helping to restart keeps its role (RFC 3623 §3). */
export function elect(iface: Interface): Roles {
  const neighbors = [...iface.neighbors.values()].filter((neighbor) => neighbor.isBidirectional);
  const { designation } = iface;
  const self = { id: iface.ospf.routerId, designation, priority: iface.config.priority };
  const declaring = ({ designated, backup }: Roles): Roles => choose([...neighbors, { ...self, designated, backup }]);

  let roles = declaring(iface);
  const ourRoleChanged = (role: keyof Roles): boolean =>
    (roles[role] === designation) !== (iface[role] === designation);
  if (ourRoleChanged("designated") || ourRoleChanged("backup")) roles = declaring(roles); // step 4
  return iface.neighbors.get(iface.designated)?.isHelped
    ? { designated: iface.designated, backup: roles.backup }
    : roles;
}
