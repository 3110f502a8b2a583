// Serves the same routes twice, behind XTTPS and over plain HTTP, so that a case can compare the two.
import { Hono } from 'hono'
import { expect } from 'vitest'
import type { ClientOptions } from 'xttps'
import { type Routes, servePlain, startClient, startServer } from '../../support/endpoints.ts'
import type { Scheme } from '../../support/serve.ts'

/** What a case needs to call one copy of the app. */
export interface Side {
  fetch: typeof fetch
  origin: string
  call(path: string, init?: RequestInit & { duplex?: 'half' }): Promise<Response>
  /** Serves the routes once more in the same way, and gives that origin. */
  another(): Promise<string>
}

export function contractFor(scheme: Scheme, overrideGlobalObjects: boolean, carrier?: 'auto') {
  async function sides(routes: Routes, client: Partial<ClientOptions> = {}) {
    const side = async (fetch: Side['fetch'], another: Side['another']): Promise<Side> => {
      const origin = await another()
      return { fetch, origin, another, call: (path, init) => fetch(origin + path, init) }
    }
    const plain = await side(fetch, () => {
      const app = new Hono()
      routes(app)
      return servePlain(app, overrideGlobalObjects)
    })
    const tunnelled = await side(startClient({ carrier, ...client }).fetch, async () =>
      (await startServer(routes, { overrideGlobalObjects, attached: carrier === 'auto' })).url(
        carrier ? 'http' : scheme,
      ),
    )
    return { plain, tunnelled }
  }
  /** Runs a case both ways, requires the same outcome, and gives it. */
  async function same<T>(routes: Routes, run: (side: Side) => Promise<T>): Promise<T> {
    const { plain, tunnelled } = await sides(routes)
    const expected = await run(plain)
    expect(await run(tunnelled)).toEqual(expected)
    return expected
  }
  return { scheme, overrideGlobalObjects, sides, same }
}

export type Contract = ReturnType<typeof contractFor>

/** These describe the connection or the framing, which is not the app's doing. */
const OF_THE_CONNECTION = ['connection', 'keep-alive', 'transfer-encoding', 'date', 'content-length']

export async function summary(pending: Response | Promise<Response>) {
  const response = await pending
  const headers = [...response.headers].filter(([name]) => !OF_THE_CONNECTION.includes(name))
  return { status: response.status, ok: response.ok, headers: headers.map(String), text: await response.text() }
}
