import type { GatewayFlags } from '../gateway/flags.ts'
import type { CarrierFlags, ClientFlags } from '../options.ts'

export interface ProxyFlags extends ClientFlags, CarrierFlags, GatewayFlags {
  upstream?: string
  tcp?: boolean
  allowHost?: string[]
  queueTimeout: number
}
