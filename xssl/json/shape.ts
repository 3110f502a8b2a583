import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import { withheld } from './secrets.ts'
import { printable, quote } from './text.ts'

interface SchemaError {
  readonly instancePath: string
  readonly keyword: string
  readonly params: Readonly<Record<string, unknown>>
}

/** A validator that scripts/generate-validators.mjs compiled from a schema. */
export interface Validator {
  (value: unknown): boolean
  errors?: readonly SchemaError[] | null
}

function describe({ keyword, params }: SchemaError): string {
  switch (keyword) {
    case 'required':
    case 'dependentRequired':
      return `lacks the member "${params.missingProperty}"`
    case 'additionalProperties':
      return `has the unknown member ${quote(String(params.additionalProperty))}`
    case 'type':
      return `must be of type ${params.type}`
    case 'const':
    case 'enum':
      return `must be ${params.allowedValues ? 'one of ' : ''}${JSON.stringify(params.allowedValues ?? params.allowedValue)}`
    case 'pattern':
      return params.form ? `must be ${params.form}` : `must match ${params.pattern}`
    case 'uniqueItems':
      return 'repeats an item'
  }
  const bound = /^(min|max)(imum|\w+)$/.exec(keyword)
  if (!bound) return 'does not have the expected form'
  const unit = { Items: ' item(s)', Length: ' character(s)', Properties: ' member(s)' }[String(bound[2])]
  return `must ${unit ? 'have' : 'be'} at ${bound[1] === 'min' ? 'least' : 'most'} ${params.limit}${unit ?? ''}`
}

/** The error for a mistake at a JSON pointer. */
export function mistakeAt(code: ErrorCode, what: string, pointer: string, mistake: string): XttpsError {
  return new XttpsError(code, `${what}: ${printable(withheld(pointer).slice(0, 300)) || 'the top level'} ${mistake}`)
}

/**
 * Gives the value its type if it follows the schema, and otherwise throws with the place of the first mistake.
 *
 * @example
 * assertShape<Certificate>(validate, value, 'CERT_MALFORMED', 'The certificate is malformed')
 */
export function assertShape<T>(validate: Validator, value: unknown, code: ErrorCode, what: string): T {
  if (validate(value)) return value as T
  const error = validate.errors?.[0] ?? { instancePath: '', keyword: '', params: {} }
  throw mistakeAt(code, what, error.instancePath, `${describe(error)}.`)
}

/** Runs a check of meaning that a schema cannot express, and reports its failure with a code and a place. */
export function checkAt<T>(code: ErrorCode, what: string, pointer: string, check: () => T): T {
  try {
    return check()
  } catch (error) {
    if (!(error instanceof XttpsError) || error.code === 'LIMIT_EXCEEDED') throw error
    throw mistakeAt(code, what, pointer, `is wrong. ${error.message}`)
  }
}
