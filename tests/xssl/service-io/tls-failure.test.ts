import { readFileSync } from 'node:fs'
import { createServer as createPlainServer, type Server } from 'node:http'
import { createServer } from 'node:https'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { XttpsError } from '../../../crypto-core/error.ts'
import { callService } from '../../../xssl/service-io/call.ts'
import { tlsFailure } from '../../../xssl/service-io/tls-failure.ts'
import { scratchDirectory } from '../../support/process.ts'
import { available, freePort } from '../../support/services.ts'
import { makeTlsCertificate } from '../../system/deploy/nginx.ts'

async function portOf(server: Server) {
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))
  onTestFinished(() => void server.close().closeAllConnections())
  return (server.address() as AddressInfo).port
}

describe.each([
  ['node:https', undefined],
  ['fetch', fetch],
])('through %s', (_, fetch) => {
  const call = (port: number) => callService({ url: `https://127.0.0.1:${port}/`, maxBytes: 9, timeout: 30_000, fetch })

  test.skipIf(!available('openssl'))('an unknown root is named, with the remedy', async () => {
    const { dir, remove } = scratchDirectory('tls')
    onTestFinished(remove)
    const cert = readFileSync(makeTlsCertificate(dir))
    const port = await portOf(createServer({ cert, key: readFileSync(join(dir, 'tls.key')) }))
    await expect(call(port)).rejects.toThrow(/TLS failed: self.signed certificate.*NODE_EXTRA_CA_CERTS/)
  })

  test('a port that speaks no TLS is told from one that is closed', async () => {
    await expect(call(await portOf(createPlainServer()))).rejects.toThrow(/TLS failed: .*wrong version number/)
    await expect(call(await freePort())).rejects.toThrow('Is the service running?')
  })
})

test("an expired TLS certificate is a failure of TLS, and one of XSSL's is not", () => {
  const expired = Object.assign(new Error('certificate has expired'), { code: 'CERT_HAS_EXPIRED' })
  expect(tlsFailure(expired)).toBe('TLS failed: certificate has expired.')
  for (const other of [new XttpsError('CERT_EXPIRED', 'It has expired.'), undefined, 'text']) {
    expect(tlsFailure(other)).toBeUndefined()
  }
})
