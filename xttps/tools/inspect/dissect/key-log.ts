import type { AeadAlgorithm } from '../../../../crypto-core/aead.ts'
import { fromHex } from '../../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../../crypto-core/error.ts'
import { decodeText } from '../../../../xssl/json/text.ts'
import type { HandshakeKeys } from '../../../protocol/handshake/key-schedule.ts'
import { AEADS } from '../../../protocol/wire/algorithms.ts'

const LINE = /^xttps1_(?:handshake\s+([0-9a-f]{64})|session\s+([0-9a-f]{32}))\s+(\S+)\s+([0-9a-f]{64})$/

/** One at a time: an array of millions of short lines takes many times their size. */
function* linesOf(text: string): Generator<string> {
  const line = /([^\r\n]*)(?:\r\n?|\n|$)/y
  while (line.lastIndex < text.length) yield line.exec(text)?.[1] ?? ''
}

/** The secrets of a key log, by the digest of a client's key share or by connection ID, both in hex. */
export class KeyLogFile {
  readonly #secrets = new Map<string, { aead: AeadAlgorithm; secret: string }>()
  /** Names lines by their number alone, since even a broken one may hold a secret. */
  readonly warnings: string[] = []

  constructor(content: Uint8Array | string) {
    const whole = decodeText(content)
    const skipped = { count: 0, first: 0 }
    let number = 0
    for (const line of linesOf(whole)) {
      number++
      const text = line.trim().toLowerCase()
      const [, shareDigest, connectionId, name, secret] = LINE.exec(text) ?? []
      const id = shareDigest ?? connectionId
      const aead = AEADS.find((known) => known === name)
      if (id && aead && secret) this.#secrets.set(id, { aead, secret })
      else if (text !== '' && !text.startsWith('#') && skipped.count++ === 0) skipped.first = number
    }
    if (skipped.count + this.#secrets.size === 0) this.warnings.push('The key log is empty.')
    if (skipped.count === 0) return
    if (this.#secrets.size === 0) {
      const tls = /^(CLIENT|SERVER)_[A-Z_0]+ /m.test(whole)
      const hint = tls ? 'It holds TLS secrets, which Wireshark reads.' : 'Its lines start with XTTPS1_.'
      throw new XttpsError('WRONG_FILE_KIND', `This is no XTTPS key log. ${hint}`)
    }
    this.warnings.push(
      `Skipped ${skipped.count} line(s) of the key log that hold no key, the first at ${skipped.first}.`,
    )
  }

  has(id: string): boolean {
    return this.#secrets.has(id)
  }

  find(id: string): HandshakeKeys | undefined {
    const found = this.#secrets.get(id)
    return found && { aead: found.aead, secret: fromHex(found.secret) }
  }
}
