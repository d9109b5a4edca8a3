//! Members that can be written in two ways. serde's untagged enums would lose the place of a mistake.

use std::{fmt, marker::PhantomData, str::FromStr};

use serde::{
    Deserialize, Deserializer,
    de::{
        self, IntoDeserializer, MapAccess, SeqAccess, Visitor,
        value::{MapAccessDeserializer, SeqAccessDeserializer},
    },
};

/// An object's members in their written order. A name that stands twice is a mistake.
pub(super) struct Members<K, V>(pub(super) Vec<(K, V)>);

impl<K, V> Default for Members<K, V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, K, V> Deserialize<'de> for Members<K, V>
where
    K: FromStr<Err: fmt::Display>,
    V: Deserialize<'de>,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de, K, V> Visitor<'de> for Members<K, V>
where
    K: FromStr<Err: fmt::Display>,
    V: Deserialize<'de>,
{
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        let mut names = Vec::new();
        while let Some(name) = map.next_key::<String>()? {
            if names.contains(&name) {
                return Err(de::Error::custom(format_args!("`{name}` stands twice")));
            }
            if names.len() == MOST_MEMBERS {
                return Err(de::Error::custom(format_args!("the limit is {MOST_MEMBERS} members")));
            }
            self.0.push((name.parse().map_err(de::Error::custom)?, map.next_value()?));
            names.push(name);
        }
        Ok(self)
    }
}

const MOST_MEMBERS: usize = 64;

/// One item, or a list of them.
pub(super) struct OneOrMany<T>(pub(super) Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(Vec::new()))
    }
}

impl<'de, T: Deserialize<'de>> OneOrMany<T> {
    fn one<E: de::Error>(item: impl IntoDeserializer<'de, E>) -> Result<Self, E> {
        Ok(Self(vec![T::deserialize(item.into_deserializer())?]))
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for OneOrMany<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("one item, or a list of them")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self, A::Error> {
        let items = Vec::deserialize(SeqAccessDeserializer::new(items))?;
        if items.is_empty() { Err(de::Error::custom("the list is empty")) } else { Ok(Self(items)) }
    }

    fn visit_map<A: MapAccess<'de>>(self, item: A) -> Result<Self, A::Error> {
        Ok(Self(vec![T::deserialize(MapAccessDeserializer::new(item))?]))
    }

    fn visit_str<E: de::Error>(self, item: &str) -> Result<Self, E> {
        Self::one(item)
    }

    fn visit_bool<E: de::Error>(self, item: bool) -> Result<Self, E> {
        Self::one(item)
    }

    fn visit_i64<E: de::Error>(self, item: i64) -> Result<Self, E> {
        Self::one(item)
    }

    fn visit_u64<E: de::Error>(self, item: u64) -> Result<Self, E> {
        Self::one(item)
    }

    fn visit_f64<E: de::Error>(self, item: f64) -> Result<Self, E> {
        Self::one(item)
    }

    fn visit_unit<E: de::Error>(self) -> Result<Self, E> {
        Self::one(())
    }
}

/// A short form, which is a string or a list, or a long one, which is an object.
pub(super) enum ShortOrLong<S, L> {
    Short(S),
    Long(L),
}

impl<'de, S: Deserialize<'de>, L: Deserialize<'de>> Deserialize<'de> for ShortOrLong<S, L> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EitherForm(PhantomData))
    }
}

struct EitherForm<S, L>(PhantomData<(S, L)>);

impl<'de, S: Deserialize<'de>, L: Deserialize<'de>> Visitor<'de> for EitherForm<S, L> {
    type Value = ShortOrLong<S, L>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string or an object")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        S::deserialize(text.into_deserializer()).map(ShortOrLong::Short)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
        S::deserialize(SeqAccessDeserializer::new(items)).map(ShortOrLong::Short)
    }

    fn visit_map<A: MapAccess<'de>>(self, members: A) -> Result<Self::Value, A::Error> {
        L::deserialize(MapAccessDeserializer::new(members)).map(ShortOrLong::Long)
    }
}
