import { expect, onTestFinished } from 'vitest'
import { restoreAuthority } from '../../../xssl/authority/backup/restore.ts'
import { openAuthority } from '../../../xssl/authority/open.ts'
import { connect } from '../../../xssl/authority/state/directory.ts'
import type { Authority, OpenOptions } from '../../../xssl/authority/types.ts'
import { encodeChain, parseChain } from '../../../xssl/certificate/chain.ts'
import type { Certificate, ChainLike } from '../../../xssl/certificate/types.ts'
import { verifyList } from '../../../xssl/revocation/documents/list.ts'
import type { Trust } from '../../../xssl/trust/trust.ts'
import { validateChain } from '../../../xssl/trust/validate.ts'
import { startAuthority } from '../../support/authority.ts'

export const MINUTE = 60_000
export const DAY = 24 * 60 * MINUTE

/** An authority that ends with the test, on a clock that the test can move. */
export async function setUp(options: Parameters<typeof startAuthority>[0] = {}) {
  let offset = 0
  const now = () => Date.now() + offset
  const ca = await startAuthority({ now, ...options })
  onTestFinished(ca.close)
  const advance = (time: number) => {
    offset += time
  }
  return { ...ca, now, advance }
}

export async function reopen(dir: string, options?: OpenOptions) {
  const authority = await openAuthority(dir, options)
  onTestFinished(authority.close)
  return authority
}

/** Another handle on an authority, with all that it has warned of. */
export async function listen(dir: string, options?: OpenOptions) {
  const warnings: string[] = []
  return { authority: await reopen(dir, { ...options, onWarning: (text) => warnings.push(text) }), warnings }
}

/** Changes a SQLite database as another release would, past today's checks. */
export async function writeDirectly(dir: string, text: string, values?: string[]) {
  const database = await connect(dir, undefined)
  await database.write((sql) => sql.query(text, values)).finally(() => database.close())
}

export async function expectCode(work: Promise<unknown>, code: string, message?: RegExp) {
  await expect(work).rejects.toMatchObject({
    name: 'XttpsError',
    code,
    ...(message && { message: expect.stringMatching(message) }),
  })
}

export function validate(chain: ChainLike, trust: Trust, now = Date.now()) {
  return validateChain(parseChain(encodeChain(chain)), { trust, now })
}

export async function fetchList(url: string, issuer: Certificate, now = Date.now()) {
  const response = await fetch(`${url}/crl/${issuer.identity_hash}`)
  expect(response.status).toBe(200)
  return verifyList(await response.text(), issuer, { now })
}

export async function listedSerials(url: string, issuer: Certificate, now = Date.now()) {
  return (await fetchList(url, issuer, now)).entries.map(({ serial }) => serial)
}

/** The numbers that an event stream has announced so far. */
export async function subscribe(url: string, issuer: Certificate) {
  const controller = new AbortController()
  const response = await fetch(`${url}/crl/${issuer.identity_hash}/events`, { signal: controller.signal })
  const stream = { response, numbers: [] as number[], ended: false, close: () => controller.abort() }
  const read = async () => {
    for await (const text of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
      for (const [, number] of text.matchAll(/^data: (\d+)$/gm)) stream.numbers.push(Number(number))
    }
  }
  void read()
    .catch(() => undefined)
    .then(() => Object.assign(stream, { ended: true }))
  onTestFinished(stream.close)
  return stream
}

/** Serves what a backup becomes, in place of the authority that made it. */
export async function restore(ca: Awaited<ReturnType<typeof setUp>>, file: string) {
  await restoreAuthority(file, `${file}.restored`)
  const restored = await reopen(`${file}.restored`, { now: ca.now })
  await ca.start(restored)
  return restored
}

export async function exportFull(authority: Authority, options: { issuer?: string; validFor?: number } = {}) {
  return JSON.stringify(await authority.exportList({ ...options, full: true }))
}

export const PATIENCE = { timeout: 20_000, interval: 10 }
