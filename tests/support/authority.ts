// A real authority in a temporary directory, with its service on loopback.
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { getRequestListener } from '@hono/node-server'
import type { PrivateKey } from '../../crypto-core/signature.ts'
import { createAuthority } from '../../xssl/authority/create.ts'
import { type RevocationService, revocationService, type ServiceOptions } from '../../xssl/authority/service/app.ts'
import type { Authority, CreateOptions, Issued, IssueOptions, Target } from '../../xssl/authority/types.ts'
import type { Certificate } from '../../xssl/certificate/types.ts'
import { parseTrust } from '../../xssl/trust/trust.ts'

export function identityOf({ chain, attachments, certificate, key }: Issued) {
  return { chain, attachments, certificate, signer: key as PrivateKey }
}

/** A loopback port that serves whichever authority it is given, so that a URL can outlive a restart or a restore. */
export async function startHost(options: ServiceOptions = {}) {
  let service: RevocationService | undefined
  const answer = (request: Request, env: object) => service?.fetch(request, env) ?? new Response(null, { status: 502 })
  const server = createServer(getRequestListener(answer, { overrideGlobalObjects: false }))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address() as AddressInfo

  async function stop() {
    service?.close()
    service = undefined
    const closed = new Promise((resolve) => server.close(resolve))
    server.closeAllConnections()
    await closed
  }
  async function serve(authority: Authority) {
    service?.close()
    service = revocationService(authority, options)
    if (!server.listening) await once(server.listen(port, '127.0.0.1'), 'listening')
  }
  return { url: `http://127.0.0.1:${port}`, serve, stop }
}

export async function startAuthority({
  service,
  ...options
}: Partial<CreateOptions> & { service?: ServiceOptions } = {}) {
  const scratch = mkdtempSync(join(tmpdir(), 'xttps-authority-'))
  const dir = join(scratch, 'xssl-ca')
  const host = await startHost(service)
  const authority = await createAuthority(dir, { name: 'Acme', url: host.url, ...options })
  await host.serve(authority)
  const root = (await authority.roots())[0] as Certificate
  return {
    /** A directory for the test's own files, removed by `close`. */
    scratch,
    dir,
    url: host.url,
    authority,
    root,
    trust: parseTrust([root]),
    issue: async (subject: string, profile: Partial<IssueOptions> = {}) =>
      identityOf(await authority.issue({ subject, ...profile })),
    revoke: (target: Target, reason?: string) => authority.revoke(target, { reason }),
    /** Stops the service; `start` brings it back on the same port, for this authority or another. */
    stop: host.stop,
    start: (other: Authority = authority) => host.serve(other),
    async close() {
      await host.stop()
      await authority.close()
      rmSync(scratch, { recursive: true, force: true })
    },
  }
}

export type TestAuthority = Awaited<ReturnType<typeof startAuthority>>
