export { type LoadIdentityOptions, type LoadTrustOptions, loadIdentity, loadTrust } from '../../xssl/files/load.ts'
export { type RenewingFileOptions, renewingIdentityFile } from '../../xssl/files/renewing.ts'
export { type WatchOptions, watchIdentity, watchTrust } from '../../xssl/files/watch.ts'
export { type Listener, type ListenOptions, listen } from './listen.ts'
