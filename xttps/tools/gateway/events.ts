// The log of `serve` and `proxy`: one line for each event, on standard output.
import type { XttpsError } from '../../../crypto-core/error.ts'
import { later } from '../../../xssl/runtime/timers.ts'
import { print, printJson, styled } from '../../../xssl/terminal/output.ts'
import type { Peer } from '../../transport/endpoint.ts'

const STYLES = {
  listening: 'bold',
  handshake: 'green',
  request: 'dim',
  connection: 'dim',
  close: 'cyan',
  refusal: 'yellow',
  denied: 'yellow',
  'would-deny': 'yellow',
  suppressed: 'yellow',
  warning: 'yellow',
  error: 'red',
  certificate: 'green',
  trust: 'green',
  recovered: 'green',
  stopping: 'bold',
} as const

/** Strangers can cause refusals at will, and must not be able to fill a disk with them. */
export const MAX_REFUSALS_A_SECOND = 100

export type Fields = Record<string, string | number | readonly string[] | undefined>
export type Log = (event: keyof typeof STYLES, fields?: Fields) => void

/** A value that could pass for further fields is quoted. */
function formatField([name, value]: [string, Fields[string]]): string {
  const text = String(value ?? '')
  return text && ` ${name}=${/^[\w./:@,%[\]-]+$/.test(text) ? text : JSON.stringify(text)}`
}

export function createLog({ json, quiet }: { json?: boolean; quiet?: boolean }): Log {
  let refusals = 0
  const endSecond = (): void => {
    if (refusals > MAX_REFUSALS_A_SECOND) log('suppressed', { refusals: refusals - MAX_REFUSALS_A_SECOND })
    refusals = 0
  }
  const log: Log = (event, fields = {}) => {
    if ((event === 'request' || event === 'connection') && quiet) return
    if (event === 'refusal') {
      if (refusals === 0) later(1000, endSecond)
      if (++refusals > MAX_REFUSALS_A_SECOND) return
    }
    const time = new Date().toISOString()
    if (json) printJson({ time, event, ...fields }, { compact: true })
    else print(styled('dim', `${time} `), styled(STYLES[event], event), ...Object.entries(fields).map(formatField))
  }
  return log
}

export function peerFields(peer: Peer | undefined): Fields {
  return { subject: peer?.subject, roles: peer?.roles, fingerprint: peer?.fingerprint }
}

export function errorFields({ code, message }: XttpsError): Fields {
  return { code, message }
}

/** The query is left out, since it often holds secrets. */
export function requestFields(method: string, path: string): Fields {
  return { method, path: path.replace(/\?.*/s, '') }
}
