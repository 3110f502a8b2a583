import { asBuffer, ByteQueue } from '../byte-queue.ts'
import { MAX_HEAD_BYTES } from '../limits.ts'

const REQUEST_LINE = /^([A-Z-]{3,20}) (\S+) HTTP\/1\.[01]$/
const STATUS_LINE = /^HTTP\/1\.[01] (\d{3})(?: |$)/

export interface HttpHead {
  /** A request has a method and a target, and a response a status. */
  method: string | undefined
  target: string | undefined
  status: number | undefined
  /** By lower-case name. */
  headers: Map<string, string>
}

export interface HttpListener {
  /** Says whether a body may follow, or the connection now carries another protocol. */
  head(head: HttpHead): 'body' | 'no-body' | 'switch'
  body(bytes: Uint8Array): void
  /** The message is complete. */
  completed(): void
  /** Bytes that follow a switch of protocols. */
  switched(bytes: Uint8Array): void
  /** The framing is broken. Nothing more is reported. */
  broken(reason: string): void
}

type State = 'head' | 'sized' | 'chunk-size' | 'chunk' | 'chunk-end' | 'trailers' | 'switched' | 'broken'

function parseHead(text: string): HttpHead | undefined {
  const [first = '', ...lines] = text.trimStart().split('\r\n')
  const [, method, target] = REQUEST_LINE.exec(first) ?? []
  const [, status] = STATUS_LINE.exec(first) ?? []
  if (!method && !status) return undefined
  const headers = new Map<string, string>()
  for (const line of lines) {
    const colon = line.indexOf(':')
    if (colon > 0) headers.set(line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim())
  }
  return { method, target, status: status ? Number(status) : undefined, headers }
}

/** Reads one direction of an HTTP/1.x connection. It holds a head at most; bodies pass through. */
export class HttpReader {
  readonly #queue = new ByteQueue()
  readonly #listener: HttpListener
  #state: State = 'head'
  #remaining = 0
  /** How much of the queue is known to hold no delimiter, so that a head in tiny segments costs linear time. */
  #searched = 0

  constructor(listener: HttpListener) {
    this.#listener = listener
  }

  get held(): number {
    return this.#queue.held
  }

  /** Whether the message has stated more bytes than have come. One without a length ends with its connection. */
  get awaitsMore(): boolean {
    return this.#state === 'sized' ? Number.isFinite(this.#remaining) : this.#state.startsWith('chunk')
  }

  push(bytes: Uint8Array): void {
    this.#queue.push(bytes)
    while (this.#queue.length > 0 && this.#step());
  }

  #step(): boolean {
    switch (this.#state) {
      case 'head':
        return this.#until('\r\n\r\n', (text) => this.#startMessage(text))
      case 'chunk-size':
        return this.#until('\r\n', (line) => this.#startChunk(line))
      case 'chunk-end':
        return this.#until('\r\n', (line) => (line === '' ? 'chunk-size' : this.#break('a chunk overruns its size')))
      case 'trailers':
        return this.#until('\r\n', (line) => (line === '' ? this.#endMessage() : 'trailers'))
      case 'sized':
      case 'chunk':
        this.#passBody()
        return true
      case 'switched':
        this.#listener.switched(this.#queue.take())
        return false
      case 'broken':
        this.#queue.take()
        return false
    }
  }

  #until(delimiter: string, next: (text: string) => State): boolean {
    const window = asBuffer(this.#queue.peek().subarray(0, MAX_HEAD_BYTES))
    const at = window.indexOf(delimiter, Math.max(0, this.#searched - delimiter.length), 'latin1')
    this.#searched = at < 0 ? window.length : 0
    if (at < 0 && window.length < MAX_HEAD_BYTES) return false
    this.#queue.take(at + delimiter.length)
    this.#state =
      at < 0 ? this.#break(`a head is over ${MAX_HEAD_BYTES} bytes`) : next(window.toString('latin1', 0, at))
    return true
  }

  #startMessage(text: string): State {
    const head = parseHead(text)
    if (!head) return this.#break('a message starts with neither a request line nor a status line')
    const follows = this.#listener.head(head)
    if (follows === 'switch') return 'switched'
    if (follows === 'no-body') return this.#endMessage()
    if (/chunked$/i.test(head.headers.get('transfer-encoding') ?? '')) return 'chunk-size'
    const length = head.headers.get('content-length')
    if (length !== undefined && !/^\d{1,15}$/.test(length)) return this.#break('a Content-Length is no number')
    // A response without a length lasts until the connection closes.
    this.#remaining = Number(length ?? (head.method ? 0 : Number.POSITIVE_INFINITY))
    return this.#remaining === 0 ? this.#endMessage() : 'sized'
  }

  #startChunk(line: string): State {
    const [, size] = /^([0-9a-f]{1,12})[ \t]*(?:;|$)/i.exec(line) ?? []
    if (size === undefined) return this.#break('a chunk has no size')
    this.#remaining = Number.parseInt(size, 16)
    return this.#remaining === 0 ? 'trailers' : 'chunk'
  }

  #passBody(): void {
    const part = this.#queue.take(this.#remaining)
    this.#remaining -= part.length
    this.#listener.body(part)
    if (this.#remaining === 0) this.#state = this.#state === 'chunk' ? 'chunk-end' : this.#endMessage()
  }

  #endMessage(): State {
    this.#listener.completed()
    return 'head'
  }

  #break(reason: string): State {
    this.#listener.broken(reason)
    return 'broken'
  }
}
