import type { CarrierFlags, ClientFlags, ListenerFlags } from '../options.ts'

export interface ProxyFlags extends ClientFlags, CarrierFlags, ListenerFlags {
  upstream?: string
  tcp?: boolean
  allowHost?: string[]
}
