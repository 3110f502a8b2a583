import type { CarrierFlags, ClientFlags } from '../options.ts'

export const CONTENT_OPTIONS = {
  data: ['-d, --data <data>', 'POST a form; @FILE or @- reads it, without line endings'],
  'data-binary': ['--data-binary <data>', 'the same, with @FILE or @- sent exactly as it is'],
  'data-raw': ['--data-raw <data>', 'the same, with no special meaning for @'],
  'data-urlencode': ['--data-urlencode <data>', 'the same, encoding the content of NAME=CONTENT or NAME@FILE'],
  json: ['--json <data>', 'POST JSON, or @FILE, and ask for JSON'],
  form: ['-F, --form <name=value>', 'a multipart field; NAME=@FILE[;type=T][;filename=F] attaches a file'],
  'form-string': ['--form-string <name=value>', 'a multipart field, taken literally'],
  'upload-file': ['-T, --upload-file <file>', 'PUT a file; - streams standard input as it arrives'],
} as const

/** One of the options that make the body. Their order on the command line counts. */
export interface Piece {
  option: keyof typeof CONTENT_OPTIONS
  value: string
}

export interface FetchFlags extends ClientFlags, CarrierFlags {
  request?: string
  header?: string[]
  userAgent?: string
  user?: string
  get?: boolean
  head?: boolean
  location?: boolean
  compressed?: boolean
  maxTime?: number
  output?: string
  out?: string
  force?: boolean
  include?: boolean
  writeOut?: string
  fail?: boolean
  failWithBody?: boolean
  verbose?: boolean
  silent?: boolean
}
