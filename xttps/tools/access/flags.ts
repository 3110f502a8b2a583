export interface AccessFlags {
  trust?: string
  json?: boolean
}
