import { type Field, toText } from './field-reader.ts'

export type Side = 'client' | 'server'
export type Carrier = 'tcp' | 'http' | 'websocket' | 'hex'
export type Header = readonly [name: string, value: string]

/** One TCP connection, or a whole hex file. */
export interface Flow {
  id: number
  client: string
  server: string
}

/** Bytes with their meaning: those on the wire, or those that they decrypt to. */
export interface Section {
  title: string
  bytes: Uint8Array
  fields(): Field[]
}

/** What a dissector makes of one message, or of one frame within a decrypted record. */
export interface Finding {
  /** `unknown` for a line of a hex file that is not hex. */
  protocol: 'xttps' | 'xttp' | 'unknown'
  type: string
  length: number
  /** Of binary XTTP. */
  version?: number | undefined
  flags?: number | undefined
  tag?: string | undefined
  /** An XTTPS connection ID in hex, or an XTTP session in decimal. */
  session?: string | undefined
  sequence?: number | undefined
  /** A request's number over HTTP, and its stream otherwise. */
  stream?: number | undefined
  /** Later frames of an exchange repeat its method, path and status, so that a filter keeps the exchange whole. */
  method?: string | undefined
  path?: string | undefined
  status?: number | undefined
  /** Which of method and status this packet states itself, and so adds to the counts. */
  states?: 'method' | 'status' | 'both' | undefined
  headers?: readonly Header[] | undefined
  body?: Uint8Array | undefined
  /** Left encrypted, for want of a key. */
  sealed?: boolean | undefined
  /** One side turned the other down: a handshake, a session or a request. */
  refused?: boolean | undefined
  /** The sender, where the content tells. It overrules a guess made from port numbers. */
  sender?: Side | undefined
  info: string
  warnings: string[]
  /** A failed check that the user asked for. It makes the command fail. */
  error?: string | undefined
  sections: Section[]
}

/** Where and when a finding was made. */
export interface Place {
  flow: Flow
  /** Unknown for a line of a hex file whose content does not tell. */
  from: Side | undefined
  carrier: Carrier
  /** Seconds since 1970, where the input has times. */
  time: number | undefined
  /** The capture's packet that completed it, or the hex file's line. Both count from 1. */
  source: number
}

/** One row of the inspector. `number` counts all rows, so it is the same whatever the filters. */
export interface Packet extends Omit<Finding, 'sender'>, Place {
  number: number
}

/** A finding that is nothing but a warning. */
export function fault(protocol: Finding['protocol'], type: string, warning: string, bytes?: Uint8Array): Finding {
  const fields = (): Field[] => [{ name: 'unparsed', offset: 0, length: bytes?.length ?? 0 }]
  const sections = bytes ? [{ title: 'wire', bytes, fields }] : []
  return { protocol, type, length: bytes?.length ?? 0, info: '', warnings: [warning], sections }
}

export function otherSide(side: Side): Side {
  return side === 'client' ? 'server' : 'client'
}

const PREVIEWED_BYTES = 60

/** The start of a body if it is text, and otherwise its size. */
export function preview(body: Uint8Array): string {
  const text = toText(body.subarray(0, PREVIEWED_BYTES + 4)).slice(0, PREVIEWED_BYTES)
  if (text === '' || /[\0\ufffd](?!$)/.test(text)) return `${body.length} bytes`
  return `${body.length} bytes: ${text}${body.length > PREVIEWED_BYTES ? '…' : ''}`
}
