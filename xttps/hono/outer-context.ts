// What an inner request inherits from the outer one.
import type { Context } from 'hono'
import type { OuterContext } from '../server/dispatch.ts'
import type { Carrier } from '../transport/endpoint.ts'

interface KnownEnv {
  /** Node's adapter. */
  incoming?: { socket?: { remoteAddress?: string } }
  outgoing?: unknown
  /** Bun passes its server, whose methods know the outer request alone. */
  requestIP?: (request: Request) => { address: string } | null
  server?: KnownEnv
}

function executionContextOf(c: Context): unknown {
  // The getter throws where there is none, as under Node's adapter.
  if (c.env?.incoming && c.env.outgoing) return undefined
  try {
    return c.executionCtx
  } catch {
    return undefined
  }
}

function innerEnv(env: KnownEnv, outer: Request): KnownEnv {
  // Writing to `outgoing` would put plaintext on the wire.
  const { outgoing: _withheld, ...inner } = env
  if (env.requestIP) {
    const address = env.requestIP(outer)
    inner.requestIP = () => address
  }
  if (env.server?.requestIP || env.server?.outgoing) inner.server = innerEnv(env.server, outer)
  return inner
}

export function remoteAddressOf(c: Context): string | undefined {
  const runtime: KnownEnv = c.env?.server ?? c.env ?? {}
  return runtime.incoming?.socket?.remoteAddress ?? runtime.requestIP?.(c.req.raw)?.address
}

export function outerContextOf(c: Context, carrier: Carrier): OuterContext {
  const caller = { carrier, remoteAddress: remoteAddressOf(c) }
  return { env: innerEnv(c.env ?? {}, c.req.raw), executionCtx: executionContextOf(c), caller, request: c.req.raw }
}
