/** Only ASCII is changed: Unicode would turn the Kelvin sign into a "k", and so one domain into another. */
export function lowerDomain(domain: string): string {
  return domain.replace(/[A-Z]/g, (letter) => letter.toLowerCase())
}

/** The address with its domain in lower case. What precedes the last "@" may depend on its case, and is kept. */
export function lowerDomainOf(address: string): string {
  return address.replace(/@[^@]*$/, lowerDomain)
}
