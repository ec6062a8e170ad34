/*
 * The part of MessagePack that plain data needs, with msgpackr's records:
 *
 *   record     := (id | definition) value*
 *   definition := FIXEXT_1 RECORD id array-of-names
 *
 * An id is one byte from FIRST_ID up. A definition holds until its value ends or its id is reused.
 */
export const FIRST_ID = 0x40;
export const ID_COUNT = 64;
/** With shared structures, the ids are halved between those and the ones that a value defines. */
export const SHARED_ID_COUNT = 32;
/** Types of extension. */
export const RECORD = 0x72;
export const UNDEFINED = 0;
export const TIMESTAMP = 0xff;

/** The first byte of an item. */
export enum Tag {
  FixMap = 0x80,
  FixArray = 0x90,
  FixString = 0xa0,
  Null = 0xc0,
  False = 0xc2,
  True = 0xc3,
  Bin8 = 0xc4,
  Bin16 = 0xc5,
  Bin32 = 0xc6,
  Float64 = 0xcb,
  Uint8 = 0xcc,
  Uint16 = 0xcd,
  Uint32 = 0xce,
  Int8 = 0xd0,
  Int16 = 0xd1,
  Int32 = 0xd2,
  FixExt1 = 0xd4,
  FixExt4 = 0xd6,
  FixExt8 = 0xd7,
  String8 = 0xd9,
  String16 = 0xda,
  String32 = 0xdb,
  Array16 = 0xdc,
  Array32 = 0xdd,
  NegativeFixInt = 0xe0,
}

/** Deeper values, and so cycles, are left to msgpackr. */
export const MAX_DEPTH = 64;

/** The property names of each shared structure, by its id. */
export type Structures = readonly (readonly string[])[];
