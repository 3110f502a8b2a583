import type { ErrorCode } from '../../crypto-core/error.ts'
import type { PrivateKey, PublicKey, SignatureAlgorithm, Signer } from '../../crypto-core/signature.ts'
import type { Identity } from '../certificate/identity.ts'
import type { CertificateRequest } from '../certificate/request.ts'
import type { Attachment, Certificate, Constraints, EncodedKey, Endorsement, Extensions } from '../certificate/types.ts'
import type { Checkpoint } from '../log/checkpoint.ts'
import type { LogProof } from '../log/proof.ts'
import type { LogReader } from '../log/reader.ts'
import type { RevocationEntry, RevocationList, RevocationReason } from '../revocation/documents/types.ts'
import type { RootStatement } from '../roots/statement.ts'
import type { AuditEvent, AuditFilter } from './audit/types.ts'

/** A function is called only when a protected key is needed, or a new key has none beside it to go by. */
export type Password = string | (() => string | undefined | Promise<string | undefined>)

export interface OpenOptions {
  password?: Password | undefined
  /** A PostgreSQL URL, in place of the database that the directory names. */
  database?: string | undefined
  /** Keys held elsewhere, as in a KMS. Each is used for the issuer that has its public key. */
  signers?: readonly Signer[] | undefined
  now?: (() => number) | undefined
  onWarning?: ((message: string) => void) | undefined
}

interface KeyOptions {
  algorithm?: SignatureAlgorithm | undefined
  /** A key held elsewhere, in place of a new one in the directory. Pass it to `openAuthority` from then on. */
  signer?: Signer | undefined
  validFor?: number | undefined
}

export interface IssuerChoice {
  /** An issuer's subject, serial, fingerprint or identity hash. By default the active issuer. */
  issuer?: string | undefined
}

export interface CreateOptions extends KeyOptions, Pick<OpenOptions, 'database' | 'now'> {
  name: string
  /** Where the service will answer. Without it, certificates cannot be checked for revocation over the network. */
  url?: string | undefined
  constraints?: Constraints | undefined
  password?: string | undefined
  /** For the audit trail. */
  note?: string | undefined
}

export interface IntermediateOptions extends KeyOptions, IssuerChoice {
  name: string
  constraints?: Constraints | undefined
  /** The service for the certificates that it will issue. By default its parent's. */
  url?: string | undefined
  /** An issuer whose leaves move to it as they renew. One of the same name is replaced without this. */
  replaces?: string | undefined
  /**
   * Makes it a new authority in this directory, or the successor in one that was made so. Otherwise it stays here and
   * becomes the active issuer.
   */
  dir?: string | undefined
  /** By default the parent key's password, if that has one. */
  password?: string | undefined
}

export interface ConfigureOptions extends IssuerChoice {
  /** Where the service answers from now on. Keep the old URL answering until `status` no longer needs it. */
  url?: string | undefined
  /** How long each list lasts that the service signs: from one minute to 24 hours, which is the default. */
  listLife?: number | undefined
  /** How long the audit trail keeps enrolments, renewals and refusals: at least a day, and by default 90. */
  auditRetention?: number | undefined
  /** An issuer whose leaves move to `issuer` as they renew. */
  replaces?: string | undefined
}

export interface RevokeOptions {
  reason?: RevocationReason | undefined
  /** Reaches only things of this kind. A subject that an issuer shares with anything else needs it. */
  kind?: 'leaf' | 'endorsement' | 'intermediate' | 'status' | undefined
}

export interface ExportOptions extends IssuerChoice {
  /** How long the lists last. */
  validFor?: number | undefined
  full?: boolean | undefined
}

/** All that withdraws trust in an authority. It names barred people, so it is not for publishing. */
export interface FullExport {
  type: 'full-export'
  version: 1
  /** The identity hash of the issuer that signed. */
  issuer: string
  issuer_key: EncodedKey
  seal?: string
  number: number
  time: string
  revocations: { issuer: string; entries: RevocationEntry[] }[]
  /** Certificates that renew no more, since a renewal of theirs is revoked. */
  closed: { serial: string; renewal: string }[]
  /** The identity hashes of retired roots. */
  retired: string[]
  /** Without `time`, the bar was lifted. */
  bars: { subject: string; number: number; time?: string; accounts?: Account[] }[]
  /** `rule` is a digest. Without it, the provider was removed. */
  providers: { name: string; number: number; rule?: string }[]
  lists: RevocationList[]
  /** For followers, where the root was ever rotated. */
  statements?: RootStatement[]
  signature: string
}

export interface MergeResult {
  issuer: string
  number: number
  /** How many revocations were new. */
  added: number
  /** What else a full export changed: retired roots, barred subjects, removed providers and closed renewals. */
  withdrawn?: { roots: string[]; subjects: string[]; providers: string[]; renewals: number }
  warnings: string[]
}

export interface StatusSignerOptions extends KeyOptions, IssuerChoice {
  /** `null` leaves the key unprotected, for a service that starts unattended. */
  password?: string | null | undefined
}

export interface RotateOptions extends KeyOptions {
  name?: string | undefined
  /** `false` where the old root's key is lost. Peers then need the new trust file before they meet the new root. */
  crossSign?: boolean | undefined
}

/** What a certificate says of its holder. */
export interface Profile {
  subject: string
  dns?: readonly string[] | undefined
  ip?: readonly string[] | undefined
  roles?: readonly string[] | undefined
  usage?: readonly ('client' | 'server')[] | undefined
  metadata?: Extensions['metadata'] | undefined
  validFor?: number | undefined
}

export interface IssueOptions extends Profile, IssuerChoice {
  algorithm?: SignatureAlgorithm | undefined
  /** Without it, a key is generated. */
  publicKey?: PublicKey | undefined
}

export interface TokenOptions extends Profile, IssuerChoice {
  /** Fifteen minutes by default, and at most seven days. */
  expiresIn?: number | undefined
  url?: string | undefined
}

/** A rule that trades a provider's tokens for certificates. In the texts of its profile, `{claim}` stands for a claim. */
export interface ProviderOptions extends Profile, IssuerChoice {
  name: string
  /** Exactly as tokens have it in `iss`. */
  oidcIssuer: string
  /** What tokens must have in `aud`. By default `clientId`. */
  audience?: string | undefined
  /** Each claim must fit one of its patterns, in which `*` stands for any characters. */
  match: Readonly<Record<string, string | readonly string[]>>
  /** Further roles for listed values of a claim, as in `{ groups: { engineering: 'deploy' } }`. Other values give none. */
  roleMap?: Readonly<Record<string, Readonly<Record<string, string | readonly string[]>>>> | undefined
  /** The provider's keys, where it publishes none. */
  jwks?: { keys: object[] } | undefined
  /** Where to fetch its keys, in place of discovery. */
  jwksUrl?: string | undefined
  /** Offers the provider to `xssl login`. All three are told to whoever asks. */
  clientId?: string | undefined
  clientSecret?: string | undefined
  scope?: string | undefined
}

export interface Provider extends ProviderOptions {
  version: 1
  audience: string
  match: Record<string, string[]>
  roleMap?: Record<string, Record<string, string[]>> | undefined
  validFor: number
}

/** What one rule makes of a token: a profile, or the cause of its refusal. */
export interface ProviderVerdict {
  provider: string
  profile?: Profile | undefined
  refusal?: { code: ErrorCode; message: string } | undefined
}

/** Whom a provider's token is for, by its claims of these names. */
export interface Account {
  iss: string
  sub: string
}

export interface Bar {
  subject: string
  time: string
  /** Those that have enrolled as the subject, if any. They can enrol as no other either. */
  accounts?: Account[] | undefined
}

/** `read` is for lists, status and the audit trail, `revoke` for revoking and barring, and `token` for making tokens. */
export type Right = 'read' | 'revoke' | 'token'

/** Who may do what from afar. Give either `certificate` or `account`. */
export interface OperatorOptions {
  /** A leaf of this authority. Its renewals count too. */
  certificate?: Certificate | undefined
  account?: Account | undefined
  /** By default the subject. */
  name?: string | undefined
  can: readonly Right[]
  /** All that its tokens may say. The right `token` needs `subjects`. */
  permit?: Constraints['permit'] | undefined
  /** Replaces the operator of that name, and cancels its unused tokens. */
  replace?: boolean | undefined
}

export interface Operator extends Pick<OperatorOptions, 'account' | 'can' | 'permit'> {
  name: string
  /** Of the certificate that was added. */
  serial?: string | undefined
  /** Only an active one has its rights. One that has lapsed has no valid certificate, or no provider, left. */
  state: 'active' | 'suspended' | 'revoked' | 'lapsed'
}

export interface EndorseOptions extends IssuerChoice {
  validFor?: number | undefined
  /** Endorses as this peer, for a web of trust. The authority must have been created with the peer's key as `signer`. */
  identity?: Identity | undefined
}

export interface Issued {
  certificate: Certificate
  /** Leaf first, without the root. */
  chain: Certificate[]
  attachments: Attachment[]
  fingerprint: string
  /** Present where the key was generated for the holder. The authority keeps no copy. */
  key?: PrivateKey | undefined
  /** Whether its life was cut short to fit its issuer's. */
  clamped: boolean
  warnings: string[]
}

export interface Revocation {
  reason: string
  time: string
}

export type IssuerKind = 'root' | 'intermediate' | 'status'

export interface CertificateRecord {
  certificate: Certificate
  fingerprint: string
  /** `cross` is a new root's key, certified by the root before it. */
  kind: 'leaf' | 'cross' | IssuerKind
  /** `untrusted` is in date and not revoked, but its root is retired. */
  status: 'valid' | 'expired' | 'revoked' | 'untrusted'
  /** Its own, or that of an issuer above it. */
  revocation?: Revocation | undefined
  /** The serial of the certificate that it renews. */
  renewedFrom?: string | undefined
}

/** Text is tried as a serial, a fingerprint and a subject. */
export type Target =
  | string
  | { subject: string }
  | { serial: string }
  | { fingerprint: string }
  | { certificate: Certificate }
  | { provider: string }
  /** What came from this operator's tokens, with its renewals. The operator may have been removed since. */
  | { madeBy: string }

export interface ListFilter {
  subject?: string | undefined
  status?: CertificateRecord['status'] | undefined
  /** Only valid certificates that end within this time. */
  expiresWithin?: number | undefined
  limit?: number | undefined
}

export interface RevokeResult {
  revoked: CertificateRecord[]
  already: CertificateRecord[]
  /** The serials of the endorsements that were revoked. */
  endorsements: string[]
  /** How many unused enrolment tokens were cancelled. */
  tokens: number
  /** The subject, which no provider can enrol now. Absent where the authority has no use for providers. */
  barred?: string | undefined
  warnings: string[]
}

export interface IssuerInfo {
  certificate: Certificate
  /** What follows a leaf of this issuer in its chain. */
  chain: Certificate[]
  identityHash: string
  kind: IssuerKind
  active: boolean
  hasKey: boolean
  keyFile?: string | undefined
  revoked: boolean
  retired: boolean
  /** The identity hash of the issuer that its leaves move to as they renew. */
  successor?: string | undefined
}

export interface AuthorityStatus {
  name: string
  url?: string | undefined
  /** The URLs that it has left. `neededUntil` is absent once no unexpired certificate needs one. */
  formerUrls: { url: string; neededUntil?: string | undefined }[]
  listLife: number
  auditRetention: number
  database: 'sqlite' | 'postgres'
  issuers: IssuerInfo[]
  /** The unexpired intermediates that it made for directories of their own. */
  handedOver: CertificateRecord[]
  /** Leaves only. `expiringSoon` are the valid ones in the last third of their life. */
  certificates: { valid: number; expired: number; revoked: number; untrusted: number; expiringSoon: number }
  logSize: number
  warnings: string[]
}

/** A certificate authority. Whatever a method has resolved is on disk, and in the transparency log. */
export interface Authority {
  readonly dir: string
  issue(options: IssueOptions): Promise<Issued>
  /** Issues all or none, with one write to disk. */
  issueBatch(batch: readonly IssueOptions[]): Promise<Issued[]>
  /** Checks possession, and grants the subject, names and usage asked for. Roles and metadata come only from `grant`. */
  issueFromRequest(
    request: string | Uint8Array | CertificateRequest,
    grant?: Partial<Profile> & IssuerChoice,
  ): Promise<Issued>
  /** Puts on record a certificate that this authority signed and a restored backup lacks, so that it can renew. */
  adopt(certificate: Certificate): Promise<CertificateRecord>
  list(filter?: ListFilter): Promise<CertificateRecord[]>
  find(target: Target): Promise<CertificateRecord[]>
  /** Needs no key. Rejects with `NOT_FOUND` where nothing matches. */
  revoke(target: Target, options?: RevokeOptions): Promise<RevokeResult>
  /** What the database knows against a certificate or its issuers. Needs no key and no service. */
  revocationOf(certificate: Certificate): Promise<Revocation | undefined>

  /**
   * Signs all that withdraws trust, for `mergeList` after a restore, or in an authority below this one.
   *
   * @example
   * await writeFile('acme.full.json', JSON.stringify(await authority.exportList({ full: true })), { mode: 0o600 })
   */
  exportList(options: ExportOptions & { full: true }): Promise<FullExport>
  /**
   * Signs an issuer's revocation list. Without `issuer` it is the active one's, and carries the revocations of all the
   * others too, for `mergeList` after a restore. An offline root picks a long `validFor`.
   */
  exportList(options?: ExportOptions & { full?: false | undefined }): Promise<RevocationList>
  /** Takes in a list or a full export: one's own after a restore, or an offline root's, whose lists are then served. */
  mergeList(list: string | Uint8Array): Promise<MergeResult>

  roots(): Promise<Certificate[]>
  issuers(): Promise<IssuerInfo[]>
  status(): Promise<AuthorityStatus>
  createIntermediate(options: IntermediateOptions): Promise<Issued>
  /** Takes in the unused intermediate that the authority above made in `directory`, as the successor of one here. */
  adoptIssuer(directory: string, options?: { replaces?: string | undefined }): Promise<Issued>
  /** Changes what is given, for every node of the service at once. */
  configure(options: ConfigureOptions): Promise<void>
  /** Makes a key that can sign an issuer's lists, status responses and checkpoints, and no certificate. */
  createStatusSigner(options?: StatusSignerOptions): Promise<Issued>
  /** Adds a root that issues at once. The old root certifies it, so that old trust files keep working. */
  rotateRoot(options?: RotateOptions): Promise<Issued>
  /** Drops a former root from the trust file. Without `force`, refuses while anything may still depend on it. */
  retireRoot(options?: IssuerChoice & { force?: boolean | undefined }): Promise<Certificate>
  /** Signs the statement of a rotation or retirement that was made without the key, or by an earlier release. */
  announceRoots(): Promise<{ number: number }>

  createToken(options: TokenOptions): Promise<{ token: string; expires: string }>
  endorse(certificate: Certificate, options?: EndorseOptions): Promise<Endorsement>

  /** Takes effect on every node at once. `replace` changes the provider of that name, if there is one. */
  addProvider(options: ProviderOptions & { replace?: boolean | undefined }): Promise<Provider>
  /** In the order in which they are tried. */
  providers(): Promise<Provider[]>
  /** What it enrolled stays valid, until `revoke({ provider })`. */
  removeProvider(name: string): Promise<void>
  /** Judges a token as enrolment would, and issues nothing. The last verdict is the one that counts. */
  testProvider(token: string | Uint8Array, options?: { provider?: string | undefined }): Promise<ProviderVerdict[]>
  /** Stops providers from enrolling a subject, and the accounts that have had it, as revoking it does. */
  bar(subject: string): Promise<void>
  bars(): Promise<Bar[]>
  liftBar(subject: string): Promise<void>

  /**
   * A page of the audit trail, oldest first.
   *
   * @example
   * const events = await authority.audit({ subject: 'alice', since: Date.now() - 86_400_000 })
   */
  audit(filter?: AuditFilter): Promise<AuditEvent[]>
  /**
   * The same open authority, whose changes carry this note in the audit trail. Closing either closes both.
   *
   * @example
   * await authority.withNote('INC-42').revoke('alice')
   */
  withNote(note: string): Authority

  /** Takes effect on every node, from the next request on. */
  addOperator(options: OperatorOptions): Promise<Operator>
  operators(): Promise<Operator[]>
  /** Cancels its unused tokens, and counts them. What the others became stays valid, until `revoke({ madeBy })`. */
  removeOperator(name: string): Promise<{ tokens: number }>
  /** Ends the suspension that a restore puts on every operator. */
  confirmOperator(name: string): Promise<Operator>

  log(options?: IssuerChoice): Promise<LogReader>
  checkpoint(options?: IssuerChoice): Promise<Checkpoint>
  /** The attachment that shows a certificate in its issuer's log. */
  proveInclusion(certificate: Certificate): Promise<LogProof>

  /** Opens the keys that the service needs, so that a wrong password shows before the first request. */
  unlock(): Promise<void>
  /** `undefined` removes the protection. An open status key stays open. `onWarning` hears what is left to do. */
  changePassword(password: string | undefined): Promise<void>
  /** Writes the database and the keys, protected as they are, to one new file. Safe beside other processes. */
  backup(file: string): Promise<void>
  /** Copies the data to an empty PostgreSQL database, and uses that from then on. */
  moveTo(database: string): Promise<{ rows: number }>
  close(): Promise<void>
}

/** An authority as an operator reaches it. A method rejects with `POLICY_NOT_MET` where the operator lacks its right. */
export interface RemoteAuthority
  extends Pick<Authority, 'list' | 'find' | 'status' | 'audit' | 'bars' | 'revoke' | 'bar' | 'close'> {
  createToken(options: Omit<TokenOptions, 'issuer' | 'metadata'>): Promise<{ token: string; expires: string }>
  /** Who the authority takes the caller for. It needs no right. */
  operator(): Promise<Operator>
}
