export { type LoadIdentityOptions, type LoadTrustOptions, loadIdentity, loadTrust } from '../../xssl/files/load.ts'
export { type WatchOptions, watchIdentity, watchTrust } from '../../xssl/files/watch.ts'
export { type Listener, type ListenOptions, listen } from './listen.ts'
