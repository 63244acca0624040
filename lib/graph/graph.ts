/** A router, or a LAN: OSPF's transit network and IS-IS's pseudonode. */
export interface Vertex<Node = unknown, Label = unknown> {
  /** Its position in the graph's list. */
  readonly index: number;
  readonly node: Node;
  readonly isNetwork: boolean;
  /** False for a router that paths may start or end at, but not cross: IS-IS's overload bit. */
  readonly transit: boolean;
  readonly outgoing: Edge<Node, Label>[];
  readonly incoming: Edge<Node, Label>[];
}

export interface Edge<Node = unknown, Label = unknown> {
  readonly from: Vertex<Node, Label>;
  readonly to: Vertex<Node, Label>;
  readonly cost: number;
  readonly label: Label;
}

/** A directed multigraph. Each protocol hangs its own data on vertices and edges. */
export class Graph<Node = unknown, Label = unknown> {
  readonly vertices: Vertex<Node, Label>[] = [];

  addVertex(node: Node, { isNetwork = false, transit = true } = {}): Vertex<Node, Label> {
    const vertex = { index: this.vertices.length, node, isNetwork, transit, outgoing: [], incoming: [] };
    this.vertices.push(vertex);
    return vertex;
  }

  addEdge(from: Vertex<Node, Label>, to: Vertex<Node, Label>, cost: number, label: Label): void {
    const edge = { from, to, cost, label };
    from.outgoing.push(edge);
    to.incoming.push(edge);
  }
}
