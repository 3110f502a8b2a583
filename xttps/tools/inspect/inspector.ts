import { ByteQueue } from './byte-queue.ts'
import { CaptureReader, type Input, inputOf, MAGIC_LENGTH } from './capture/capture.ts'
import type { CapturedFrame } from './capture/format.ts'
import { type HexLine, HexReader } from './capture/hex.ts'
import { readSegment } from './capture/link.ts'
import { ConnectionDissector } from './carriers/connection.ts'
import type { KeyLogFile } from './dissect/key-log.ts'
import { dissectLine } from './dissect/line.ts'
import { type Conversation, Knowledge } from './dissect/state.ts'
import { type Filter, matches } from './filter.ts'
import { type Finding, type Flow, fault, type Packet, type Place } from './packet.ts'
import { Summary } from './summary.ts'
import { type FlowListener, FlowTable } from './tcp/flows.ts'

/** Gets each row as soon as it is known, and must not keep it: its bytes are views of the input. */
export interface View {
  packet(packet: Packet): void
  flowEnded?(flow: Flow): void
  finish(summary: Summary): void
}

export interface InspectorOptions {
  /** By default, the first bytes tell. */
  input?: Input | undefined
  views: readonly View[]
  filter?: Filter | undefined
  keyLog?: KeyLogFile | undefined
  /** For text XTTP. */
  hmacKey?: Uint8Array | undefined
}

/** Takes a capture or a hex file in pieces of any size, and hands its rows to views. It does no I/O. */
export class Inspector {
  readonly #options: InspectorOptions
  readonly #summary: Summary
  readonly #capture = new CaptureReader()
  readonly #hex = new HexReader()
  readonly #flows = new FlowTable((flow) => this.#follow(flow))
  /** A hex file is one flow and one conversation. */
  readonly #hexFlow: Flow = { id: 1, client: 'client', server: 'server' }
  readonly #hexConversation: Conversation
  /** The first bytes, while they are too few to tell the kind of input. */
  readonly #start = new ByteQueue()
  #input: Input | undefined
  #rows = 0
  #time: number | undefined

  constructor(options: InspectorOptions) {
    const { keyLog, hmacKey } = options
    this.#options = options
    this.#summary = new Summary(keyLog)
    this.#input = options.input
    this.#hexConversation = { knowledge: new Knowledge(keyLog, hmacKey) }
  }

  /** Whether the limit is reached, so that more input would change nothing. */
  get done(): boolean {
    return this.#summary.shown >= (this.#options.filter?.limit ?? Number.POSITIVE_INFINITY)
  }

  /** Whether any packet or line has been read, and so whether there is anything to report after a fault. */
  get started(): boolean {
    return this.#summary.read > 0
  }

  push(bytes: Uint8Array): void {
    if (this.#input) this.#read(bytes)
    else {
      this.#start.push(bytes)
      if (this.#start.length >= MAGIC_LENGTH) this.#begin()
    }
  }

  #begin(): void {
    this.#input = inputOf(this.#start.peek())
    this.#read(this.#start.take())
  }

  #read(bytes: Uint8Array): void {
    for (const item of this.#input === 'hex' ? this.#hex.push(bytes) : this.#capture.push(bytes)) {
      if (this.done) return
      if ('line' in item) this.#readLine(item)
      else this.#readFrame(item)
    }
  }

  /** Reports what is unfinished, and completes the views. `damage` says why reading stopped early. */
  end(damage?: string): Summary {
    const summary = this.#summary
    const complete = !this.done && damage === undefined
    if (complete && !this.#input) this.#begin()
    if (complete && this.#input === 'hex') for (const line of this.#hex.end()) this.#readLine(line)
    const note = complete && this.#input === 'pcap' ? this.#capture.end() : damage
    if (note) summary.notes.push(note)
    while (!this.done && this.#flows.closeNext());
    summary.connections = this.#flows.count
    summary.droppedConnections = this.#flows.dropped
    summary.conclude()
    for (const view of this.#options.views) view.finish(summary)
    return summary
  }

  #readFrame(frame: CapturedFrame): void {
    this.#summary.read++
    this.#time = frame.time
    const segment = readSegment(frame)
    if (segment === 'unsupported') this.#summary.unsupportedLinkTypes.add(frame.linkType)
    if (typeof segment === 'string') this.#summary.skipped[segment]++
    else this.#flows.push(segment)
  }

  #readLine(line: HexLine): void {
    this.#summary.read++
    const findings =
      'bytes' in line ? dissectLine(line.bytes, this.#hexConversation) : [fault('unknown', 'not hex', line.problem)]
    for (const finding of findings) {
      this.#add(finding, { flow: this.#hexFlow, from: undefined, carrier: 'hex', time: undefined, source: line.line })
    }
  }

  #follow(flow: Flow): FlowListener {
    const dissector = new ConnectionDissector(this.#hexConversation.knowledge, (finding, from, carrier) =>
      this.#add(finding, { flow, from, carrier, ...seen[from] }),
    )
    // A row may be made long after its last byte, when its connection ends.
    const now = (): Pick<Place, 'time' | 'source'> => ({ time: this.#time, source: this.#summary.read })
    const seen = { client: now(), server: now() }
    return {
      get held() {
        return dissector.held
      },
      data: (from, bytes) => {
        seen[from] = now()
        dissector.data(from, bytes)
      },
      gap: (from, length) => dissector.gap(from, length),
      end: () => {
        dissector.end()
        for (const view of this.#options.views) view.flowEnded?.(flow)
      },
    }
  }

  #add({ sender, ...finding }: Finding, place: Place): void {
    if (this.done) return
    const packet: Packet = { ...finding, ...place, from: sender ?? place.from, number: ++this.#rows }
    this.#summary.countFound(packet)
    if (!matches(packet, this.#options.filter ?? {})) return
    this.#summary.count(packet)
    for (const view of this.#options.views) view.packet(packet)
  }
}
