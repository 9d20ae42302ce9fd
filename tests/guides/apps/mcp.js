// An MCP server that keeps its sessions in memory.

/** @import { TestContext } from "node:test" */
import { randomUUID } from "node:crypto";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { startMember } from "../../browser/harness.js";

/**
 * The tool `count` counts its calls in the session. The tool `wait` answers once `finish` is called.
 * @param {TestContext} t
 * @param {string} member
 */
export async function startMcpServer(t, member) {
  /** @type {Map<string, {server: McpServer, transport: StreamableHTTPServerTransport}>} */
  const sessions = new Map();
  /** @type {(() => void)[]} */
  const waiting = [];

  async function newSession() {
    const server = new McpServer({ name: member, version: "1" }, { capabilities: { logging: {} } });
    let calls = 0;
    server.registerTool("count", {}, ({ sessionId }) => ({
      content: [{ type: "text", text: JSON.stringify({ member, id: sessionId, calls: ++calls }) }],
    }));
    server.registerTool("wait", {}, async () => {
      await new Promise((resolve) => waiting.push(() => resolve(undefined)));
      return { content: [{ type: "text", text: JSON.stringify({ member }) }] };
    });
    /** @type {StreamableHTTPServerTransport} */
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => void sessions.set(id, { server, transport }),
      onsessionclosed: (id) => void sessions.delete(id),
    });
    await server.connect(transport);
    t.after(() => server.close());
    return transport;
  }

  const address = await startMember(t, async (request, response) => {
    const id = request.headers["mcp-session-id"];
    const transport = id === undefined ? await newSession() : sessions.get(String(id))?.transport;
    if (transport) await transport.handleRequest(request, response);
    else response.writeHead(404).end(`${member} has no session ${id}`);
  });
  return { address, sessions, waiting, finish: () => waiting.splice(0).forEach((resume) => resume()) };
}
