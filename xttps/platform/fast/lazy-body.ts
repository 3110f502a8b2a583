import { type Bytes, concatAll } from '../../../crypto-core/bytes.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { type HeaderList, toHeaderList, toHeaders } from '../../protocol/wire/heads.ts'
import type { IncomingBody } from '../bodies.ts'

const decoder = /* @__PURE__ */ new TextDecoder()

async function collect(inbox: IncomingBody): Promise<Bytes> {
  const chunks: Uint8Array[] = []
  for (let chunk = await inbox.read(); chunk; chunk = await inbox.read()) chunks.push(chunk)
  return concatAll(chunks)
}

/**
 * The headers and body of a stand-in for a Request or Response. On Node, building a web stream costs more than all the
 * rest of an exchange, so a body that is read whole never gets one. Anything else goes to a real object.
 */
export abstract class LazyBody<Real extends Request | Response> {
  readonly #source: { readonly headers: HeaderList }
  /** Undefined for a null body. */
  readonly #inbox: IncomingBody | undefined
  readonly #build: (used: boolean) => Real
  #headers: Headers | undefined
  #real: Real | undefined
  #used = false

  /** `build` makes the real object without headers: with the inbox's stream, or an empty body if that has been used. */
  constructor(
    source: { readonly headers: HeaderList },
    inbox: IncomingBody | undefined,
    build: (used: boolean) => Real,
  ) {
    this.#source = source
    this.#inbox = inbox
    this.#build = build
  }

  static real<Real extends Request | Response>(self: LazyBody<Real>): Real {
    if (!self.#real) {
      self.#real = self.#build(self.#used)
      self.#headers ??= toHeaders(self.#source.headers, self.#real.headers)
      if (self.#used) self.#real.arrayBuffer().catch(ignore)
    }
    // The caller may still change the Headers that it got earlier, so those are copied over the real object's.
    const [handedOut, own] = [self.headers, self.#real.headers]
    if (handedOut !== own) {
      for (const name of [...own.keys()]) own.delete(name)
      toHeaders(toHeaderList(handedOut), own)
    }
    return self.#real
  }

  get headers(): Headers {
    this.#headers ??= toHeaders(this.#source.headers)
    return this.#headers
  }

  get bodyUsed(): boolean {
    return this.#used || (this.#real?.bodyUsed ?? false)
  }

  async text(): Promise<string> {
    const inbox = this.#claim()
    return inbox ? decoder.decode(inbox.takeWhole() ?? (await collect(inbox))) : LazyBody.real(this).text()
  }

  async json(): Promise<unknown> {
    const inbox = this.#claim()
    return inbox ? JSON.parse(decoder.decode(inbox.takeWhole() ?? (await collect(inbox)))) : LazyBody.real(this).json()
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    const inbox = this.#claim()
    if (!inbox) return LazyBody.real(this).arrayBuffer()
    return (inbox.takeWhole() ?? (await collect(inbox))).buffer
  }

  #claim(): IncomingBody | undefined {
    if (this.#real || this.#used || !this.#inbox) return undefined
    this.#used = true
    return this.#inbox
  }
}
