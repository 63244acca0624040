import type { Message } from "../../lib/codec/ldp/message.ts";
import { LdpError, Status } from "../../lib/codec/ldp/status.ts";
import type { NextHop } from "../../lib/fib/next-hops.ts";
import type { Ipv4 } from "../../lib/net/address.ts";
import { routableAddresses } from "../../lib/net/link.ts";
import type { Exchange } from "./exchange.ts";
import type { Ldp } from "./instance.ts";
import type { Peer } from "./peer.ts";

const MOST_ADDRESSES = 65_536;

/** Our addresses and the peers', by which a next hop is known as a peer (RFC 5036 §2.7). */
export class Addresses {
  own = new Set<Ipv4>();
  /** Each peer's addresses, and whether each is stale. */
  private readonly byPeer = new Map<Peer, Map<Ipv4, boolean>>();
  /** More than one peer can claim an address, such as a private one behind each. */
  private readonly claims = new Map<Ipv4, Peer[]>();

  constructor(private readonly ldp: Ldp) {}

  ownerOf({ gateway, ifindex }: NextHop): Peer | undefined {
    const peers = this.claims.get(gateway as Ipv4);
    if (!peers || peers.length === 1) return peers?.[0];
    const name = this.ldp.interfaceAt(ifindex)?.name;
    return peers.find(({ interfaces }) => name !== undefined && interfaces.has(name));
  }

  of(peer: Peer): Ipv4[] {
    return [...(this.byPeer.get(peer)?.keys() ?? [])];
  }

  /** Whether the present session has brought any. */
  areKnown(peer: Peer): boolean {
    return [...(this.byPeer.get(peer)?.values() ?? [])].includes(false);
  }

  /** Tells the peers what has changed on our links. */
  updateOwn(): void {
    const links = [...this.ldp.host.links.all()].filter(({ up }) => up);
    const before = this.own;
    this.own = new Set(links.flatMap((link) => routableAddresses(link, 4).map(({ address }) => address as Ipv4)));
    for (const exchange of this.ldp.exchanges()) exchange.updateAddresses(before);
  }

  receive({ peer, session }: Exchange, { type, addresses }: Message<"address" | "address-withdraw">): void {
    const known = this.byPeer.get(peer) ?? new Map<Ipv4, boolean>();
    this.byPeer.set(peer, known);
    for (const address of addresses) {
      if (type === "address-withdraw") {
        this.remove(peer, address);
        continue;
      }
      if (!known.has(address)) this.claims.set(address, [...(this.claims.get(address) ?? []), peer]);
      known.set(address, false);
    }
    this.ldp.bindings.touchAll();
    if (known.size > MOST_ADDRESSES)
      session.refuse(new LdpError(Status.internalError, `it has over ${MOST_ADDRESSES} addresses`));
  }

  markStale(peer: Peer): void {
    const known = this.byPeer.get(peer);
    for (const address of known?.keys() ?? []) known?.set(address, true);
  }

  dropStale(peer: Peer): void {
    for (const [address, isStale] of this.byPeer.get(peer) ?? []) {
      if (!isStale) continue;
      this.remove(peer, address);
      this.ldp.bindings.touchAll();
    }
    if (this.byPeer.get(peer)?.size === 0) this.byPeer.delete(peer);
  }

  private remove(peer: Peer, address: Ipv4): void {
    if (!this.byPeer.get(peer)?.delete(address)) return;
    const others = this.claims.get(address)?.filter((other) => other !== peer) ?? [];
    if (others.length > 0) this.claims.set(address, others);
    else this.claims.delete(address);
  }
}
