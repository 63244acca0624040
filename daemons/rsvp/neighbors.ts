import type { Datagram } from "../../lib/codec/rsvp/datagram.ts";
import { type Address, formatAddress, type Ipv4 } from "../../lib/net/address.ts";
import type { Refusal } from "./drops.ts";
import type { Hop } from "./hop.ts";
import type { Rsvp } from "./instance.ts";
import type { Interface } from "./interface.ts";
import { Neighbor } from "./neighbor.ts";
import type { Hello } from "./requests.ts";

const MOST_NEIGHBORS = 2048;

/** The Hello sessions, and which of them vouches for each hop. */
export class Neighbors {
  private readonly byNodeId = new Map<Ipv4, Neighbor>();
  private readonly byAddress = new Map<Ipv4, Neighbor>();

  constructor(private readonly rsvp: Rsvp) {}

  all(): Neighbor[] {
    return [...this.byNodeId.values(), ...this.byAddress.values()];
  }

  /** Finds the session, or begins it. */
  session(address: Ipv4, byNodeId: boolean): Neighbor {
    const sessions = byNodeId ? this.byNodeId : this.byAddress;
    const neighbor = sessions.get(address) ?? new Neighbor(this.rsvp, address, byNodeId);
    sessions.set(address, neighbor);
    return neighbor;
  }

  forget(neighbor: Neighbor): void {
    neighbor.close();
    (neighbor.byNodeId ? this.byNodeId : this.byAddress).delete(neighbor.address);
    this.bind();
  }

  at(address: Address): Neighbor | undefined {
    return this.byNodeId.get(address as Ipv4) ?? this.byAddress.get(address as Ipv4);
  }

  /** A hop's Node-ID, or the addresses that a Node-ID has on the link. */
  otherAddressesOf(iface: Interface, address: Address): Address[] {
    const neighbor = iface.hops.get(address)?.neighbor;
    if (neighbor) return [neighbor.address];
    return (
      this.byNodeId.get(address as Ipv4)?.carriers.flatMap((hop) => (hop.iface === iface ? [hop.address] : [])) ?? []
    );
  }

  receive(iface: Interface, datagram: Datagram, hello: Hello): Refusal | undefined {
    const { rsvp } = this;
    const [source, destination] = [datagram.source as Ipv4, datagram.destination];
    const byNodeId =
      destination === rsvp.routerId &&
      (destination !== iface.address || this.byNodeId.has(source) || !iface.reaches(source));
    const isNew = !(byNodeId ? this.byNodeId : this.byAddress).has(source);
    if (!byNodeId && !(rsvp.ownAddresses.has(destination) && iface.reaches(source))) {
      const detail = `its Hello is to ${formatAddress(destination)}, and neither for our Node-ID ${formatAddress(rsvp.routerId)} nor between addresses on this link`;
      return { reason: "subnet", detail };
    }
    if (isNew && this.byNodeId.size + this.byAddress.size >= MOST_NEIGHBORS) {
      const detail = `there are ${MOST_NEIGHBORS} Hello sessions, which is the limit`;
      return { reason: "too-many-neighbors", detail };
    }
    rsvp.counters.received.add("hello");
    this.session(source, byNodeId).receive(iface, hello);
    // A hop that greets us by address has forgotten our Node-ID, so it has restarted. That session should hear of it.
    if (isNew && !byNodeId) iface.hops.get(source)?.neighbor?.greetSoon();
    return undefined;
  }

  /** A hop goes by its Node-ID's session. One by address serves where the Node-ID is unknown or does not answer. */
  bind(): void {
    const idle = this.all().filter(({ carriers }) => carriers.length === 0);
    for (const neighbor of this.all()) [neighbor.hops, neighbor.carriers] = [[], []];
    for (const hop of this.rsvp.hops()) {
      if (!hop.isPartner) continue;
      const nodeId = this.nodeIdOf(hop);
      const node = nodeId === undefined ? undefined : this.session(nodeId, true);
      const direct = this.byAddress.get(hop.address as Ipv4);
      const chosen = node && (node.state !== "down" || !direct?.last) ? node : this.session(hop.address as Ipv4, false);
      hop.neighbor = chosen;
      chosen.hops.push(hop);
      for (const neighbor of new Set([chosen, node])) neighbor?.carriers.push(hop);
    }
    for (const neighbor of idle) if (neighbor.carriers.length > 0) neighbor.greetSoon();
  }

  private nodeIdOf(hop: Hop): Ipv4 | undefined {
    const known = this.rsvp.routing.database.nodeIdOf(hop.address as Ipv4) ?? hop.nodeId;
    if (known !== undefined || [...hop.iface.hops.values()].some((other) => other !== hop && other.isPartner))
      return known;
    const heard = [...this.byNodeId.values()].filter(({ heardOn }) => heardOn.has(hop.iface));
    return heard.length === 1 ? heard[0]?.address : undefined;
  }
}
