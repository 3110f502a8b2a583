// XTTPS inside HTTP bodies and inside WebSocket messages. It is known by its content, since the path is an option.
import type { Conversation, Knowledge } from '../dissect/state.ts'
import { MAX_PIPELINED } from '../limits.ts'
import { type Finding, fault, type Side } from '../packet.ts'
import { type HttpHead, type HttpListener, HttpReader } from './http-reader.ts'
import { type MessageOptions, MessageReader } from './messages.ts'
import { PlainAnswer, type Purpose } from './plain-answer.ts'
import type { Report, StreamReader } from './stream.ts'
import { WebSocketReader } from './websocket.ts'

const DEFAULT_PATH = /\/\.well-known\/xttps(\?|$)/
/** About what an unanswered request keeps in memory, counted in each direction. */
const POST_BYTES = 1024

function isWebSocket(headers: HttpHead['headers']): boolean {
  return headers.get('upgrade')?.toLowerCase() === 'websocket'
}

export function webSocketTunnel(options: MessageOptions): StreamReader {
  const messages = new MessageReader(options)
  const frames = new WebSocketReader({
    data: (bytes) => messages.push(bytes),
    transformed: () => {
      if (options.expected) options.report(fault('xttps', 'skipped', 'A proxy compressed this WebSocket message.'))
    },
  })
  return {
    get held() {
      return frames.held + messages.held
    },
    push: (bytes) => {
      frames.push(bytes)
      return true
    },
    end: () => messages.end(),
  }
}

/** One request, as its response needs it. */
interface Post extends Purpose {
  conversation: Conversation
  method: string | undefined
}

/** What both directions of an HTTP connection share. */
export interface HttpConnection {
  knowledge: Knowledge
  report: Report
  unanswered: Post[]
  /** The capture lacks some bytes, so requests and responses can no longer be paired by counting. */
  lossy?: boolean
  /** The request that was answered with a switch to WebSocket. */
  upgraded?: Post | undefined
}

/** One direction of an HTTP connection. */
export class HttpTunnel implements StreamReader, HttpListener {
  readonly #reader = new HttpReader(this)
  readonly #connection: HttpConnection
  readonly #from: Side
  #post: Post | undefined
  #inner: StreamReader | undefined
  #answer: PlainAnswer | undefined
  #broken = false

  constructor(connection: HttpConnection, from: Side) {
    this.#connection = connection
    this.#from = from
  }

  get held(): number {
    const bodies = (this.#inner?.held ?? 0) + (this.#answer?.held ?? 0)
    return this.#reader.held + bodies + POST_BYTES * this.#connection.unanswered.length
  }

  push(bytes: Uint8Array): boolean {
    // A client learns from the response that its next bytes are frames.
    if (this.#connection.upgraded) this.switched(bytes)
    else this.#reader.push(bytes)
    return !this.#broken
  }

  head({ method, target = '', status, headers }: HttpHead): 'body' | 'no-body' | 'switch' {
    const { knowledge, unanswered, lossy } = this.#connection
    if (status !== undefined && status < 200 && status !== 101) return 'no-body'
    const tunnel = method !== 'OPTIONS' && DEFAULT_PATH.test(target)
    const upgrade = method !== undefined && isWebSocket(headers)
    const fresh = { conversation: { knowledge }, method, tunnel, upgrade }
    const post = (method ? undefined : lossy ? unanswered.splice(0).at(-1) : unanswered.shift()) ?? fresh
    if (method && unanswered.push(post) > MAX_PIPELINED) unanswered.shift()
    this.#post = post
    if (status === 101) {
      if (isWebSocket(headers)) this.#connection.upgraded = post
      return 'switch'
    }
    this.#inner = new MessageReader(this.#options(post, 'http', post.tunnel && method !== undefined))
    if (status && (post.tunnel || post.upgrade)) this.#answer = new PlainAnswer(status, headers.get('content-type'))
    // After CONNECT, the tunnel's own requests follow as if the connection were new.
    const tunnels = post.method === 'CONNECT' && status === 200
    return status && (tunnels || post.method === 'HEAD' || status === 204 || status === 304) ? 'no-body' : 'body'
  }

  body(bytes: Uint8Array): void {
    this.#inner?.push(bytes)
    if (this.#post && this.#inner instanceof MessageReader && this.#inner.found) {
      this.#post.tunnel = true
      this.#answer = undefined
    }
    this.#answer?.push(bytes)
  }

  switched(bytes: Uint8Array): void {
    const post = this.#connection.upgraded
    if (!post) return
    this.#inner ??= webSocketTunnel(this.#options(post, 'websocket', post.tunnel))
    this.#inner.push(bytes)
  }

  completed(): void {
    this.#conclude(false)
  }

  end(): void {
    this.#conclude(this.#reader.awaitsMore)
  }

  #conclude(isCut: boolean): void {
    const [inner, answer] = [this.#inner, this.#answer]
    inner?.end()
    this.#inner = this.#answer = undefined
    const finding = this.#post && answer?.explain(this.#post, isCut)
    if (finding) this.#connection.report(finding, this.#from, this.#post?.upgrade ? 'websocket' : 'http')
  }

  broken(reason: string): void {
    this.#broken = true
    if (this.#post?.tunnel) this.#warn('HTTP', `The HTTP framing is broken: ${reason}.`)
  }

  #warn(type: string, warning: string): void {
    this.#connection.report(fault('xttps', type, warning), this.#from, 'http')
  }

  #options({ conversation }: Post, carrier: 'http' | 'websocket', expected: boolean): MessageOptions {
    const report = (finding: Finding): void => this.#connection.report(finding, this.#from, carrier)
    return { conversation, from: this.#from, report, expected }
  }
}
