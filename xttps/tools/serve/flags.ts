import type { AdminFlags } from '../../../xssl/terminal/flags.ts'
import type { EndpointFlags, ListenerFlags } from '../options.ts'

export interface ServeFlags extends EndpointFlags, ListenerFlags, AdminFlags {
  upstream: string
  upstreamTimeout: number
  preserveHost?: boolean
  tcpPort?: number
  clientAuth: 'required' | 'optional'
  access?: string
  outerHeader?: string[]
  allowRole?: string[]
  origin?: string[]
  cors?: string[]
}
