//! AES in GCM and CBC modes.

use aes::cipher::block_padding::Pkcs7;
use aes::cipher::consts::{U12, U16};
use aes::cipher::{
    BlockCipher, BlockDecrypt, BlockDecryptMut, BlockEncrypt, BlockEncryptMut, BlockSizeUser,
    KeyInit, KeyIvInit,
};
use aes::{Aes128, Aes192, Aes256};
use aes_gcm::{AeadInPlace, AesGcm};
use ringway_config::Invalid;

use super::encoding::{BASE64, Encoded, encode};
use super::{ConverterKeyword, Made, binary, converter};
use crate::Sample;
use crate::Type::Bin;
use crate::arguments::Arguments;

const GCM: &str = "(BITS,NONCE,KEY,TAG[,AAD])";
const CBC: &str = "(BITS,NONCE,KEY)";
const BLOCK: usize = 16;

/// Calls a function with the cipher that the first argument names.
macro_rules! by_bits {
    ($make:ident) => {
        |arguments| {
            let sizes: [(&str, fn(&mut Arguments) -> Made); 3] =
                [("128", $make::<Aes128>), ("192", $make::<Aes192>), ("256", $make::<Aes256>)];
            arguments.choice(0, &sizes)?(arguments)
        }
    };
}

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "aes_gcm_enc",
        GCM,
        Bin,
        "Encrypts with AES-GCM, and stores the tag in the variable TAG. The 12-byte nonce, the key, the tag and AAD are Base64, in place or in variables.",
        by_bits!(gcm_encrypt),
    ),
    converter(
        "aes_gcm_dec",
        GCM,
        Bin,
        "Decrypts that, and fails unless the 16-byte tag is right.",
        by_bits!(gcm_decrypt),
    ),
    converter(
        "aes_cbc_enc",
        CBC,
        Bin,
        "Encrypts with AES-CBC, PKCS #7 padding and a 16-byte nonce. Nothing is authenticated.",
        by_bits!(cbc_encrypt),
    ),
    converter("aes_cbc_dec", CBC, Bin, "Decrypts that.", by_bits!(cbc_decrypt)),
];

trait Aes:
    BlockCipher + BlockSizeUser<BlockSize = U16> + BlockEncrypt + BlockDecrypt + KeyInit + 'static
{
}

impl Aes for Aes128 {}
impl Aes for Aes192 {}
impl Aes for Aes256 {}

fn sized(arguments: &mut Arguments, index: usize, len: usize) -> Result<Encoded, Invalid> {
    match Encoded::new(arguments, index)? {
        Encoded::Fixed(bytes) if bytes.len() != len => {
            Err(arguments
                .invalid(index, &format!("must decode to {len} bytes, not {}", bytes.len())))
        }
        encoded => Ok(encoded),
    }
}

fn gcm_encrypt<C: Aes>(arguments: &mut Arguments) -> Made {
    let (nonce, key) = (sized(arguments, 1, 12)?, sized(arguments, 2, C::key_size())?);
    let (variable, extra) = (arguments.variable(3)?, Encoded::new(arguments, 4)?);
    binary(move |scope, input| {
        let cipher = AesGcm::<C, U12>::new_from_slice(key.get(scope)?).ok()?;
        let nonce = <[u8; 12]>::try_from(nonce.get(scope)?).ok()?;
        let data = scope.arena.alloc_slice_copy(input);
        let tag = cipher.encrypt_in_place_detached(&nonce.into(), extra.get(scope)?, data).ok()?;
        variable.set(scope, Some(Sample::Str(encode(scope, &BASE64, &tag)?)))?;
        Some(Sample::Bin(data))
    })
}

fn gcm_decrypt<C: Aes>(arguments: &mut Arguments) -> Made {
    let (nonce, key) = (sized(arguments, 1, 12)?, sized(arguments, 2, C::key_size())?);
    let (tag, extra) = (sized(arguments, 3, BLOCK)?, Encoded::new(arguments, 4)?);
    binary(move |scope, input| {
        let cipher = AesGcm::<C, U12>::new_from_slice(key.get(scope)?).ok()?;
        let nonce = <[u8; 12]>::try_from(nonce.get(scope)?).ok()?;
        let tag = <[u8; BLOCK]>::try_from(tag.get(scope)?).ok()?;
        let data = scope.arena.alloc_slice_copy(input);
        cipher
            .decrypt_in_place_detached(&nonce.into(), extra.get(scope)?, data, &tag.into())
            .ok()?;
        Some(Sample::Bin(data))
    })
}

fn cbc_encrypt<C: Aes>(arguments: &mut Arguments) -> Made {
    let (nonce, key) = (sized(arguments, 1, BLOCK)?, sized(arguments, 2, C::key_size())?);
    binary(move |scope, input| {
        let cipher =
            cbc::Encryptor::<C>::new_from_slices(key.get(scope)?, nonce.get(scope)?).ok()?;
        let data = scope.build(|out| {
            out.resize((input.len() / BLOCK + 1) * BLOCK, 0);
            cipher.encrypt_padded_b2b_mut::<Pkcs7>(input, out).ok().map(drop)
        });
        data.map(Sample::Bin)
    })
}

fn cbc_decrypt<C: Aes>(arguments: &mut Arguments) -> Made {
    let (nonce, key) = (sized(arguments, 1, BLOCK)?, sized(arguments, 2, C::key_size())?);
    binary(move |scope, input| {
        let cipher =
            cbc::Decryptor::<C>::new_from_slices(key.get(scope)?, nonce.get(scope)?).ok()?;
        cipher
            .decrypt_padded_mut::<Pkcs7>(scope.arena.alloc_slice_copy(input))
            .ok()
            .map(Sample::Bin)
    })
}
