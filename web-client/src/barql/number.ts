/** Why a JSON numeral stands for no number, if it does not. */
export function faultOfNumeral(numeral: string): string | undefined {
  const number = Number(numeral)
  if (!Number.isFinite(number)) return 'this number is too large for a 64-bit float'
  // Up to 15 digits always survive. Longer runs of digits are usually ids, which must not round.
  if (!/^\d{16,}$/.test(numeral)) return undefined
  const survives = number.toExponential().replace(/\.|e.*/g, '') === numeral.replace(/0+$/, '')
  return survives ? undefined : `${numeral} would be rounded to ${number}; send it as a string`
}
