//! Headers that a user declares.
#![forbid(unsafe_code)]

use dpdk::checksum::Sum;
use dpdk::wire::{self, HeaderRules, HeaderWithOptions, Layer, WireError};

use crate::with_pool;

wire::header! {
    /// It has options, a length and a checksum.
    struct Label {
        option_words: 1 => u8, set_option_words;
        payload_len: 1 => u8, set_payload_len;
        checksum: 2;
        name: 3 => [u8; 3], set_name;
        stamp: 8 => u64, set_stamp;
    }
}

impl HeaderWithOptions for Label {
    const MOST_OPTIONS: u16 = 100;
}

impl HeaderRules for Label {
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        Ok(Self::LEN + 4 * usize::from(self.option_words()))
    }

    fn stated_len(&self, _payload: &[u8]) -> Option<usize> {
        Some(self.checked_len(&[]).ok()? + usize::from(self.payload_len()))
    }

    fn set_lengths(&mut self, options: &[u8], payload: usize) -> Result<(), usize> {
        self.set_option_words((options.len() / 4) as u8);
        self.set_payload_len(payload.try_into().or(Err(255_usize))?);
        self.checksum = [0; 2];
        self.checksum = Sum::of(self.as_bytes()).checksum().to_be_bytes();
        Ok(())
    }

    fn adjust_checksum(&mut self, change: Sum) {
        let sum = Sum::of_word(!u16::from_be_bytes(self.checksum)) + change;
        self.checksum = sum.checksum().to_be_bytes();
    }
}

#[test]
fn a_users_header_is_pushed_split_and_popped() {
    with_pool(7, 512, |pool| {
        let mut packet = pool.alloc_from(b"payload").unwrap();
        let label = packet
            .push_header_with_options(Label::default(), &[9; 50])
            .unwrap();
        label.set_name(*b"abc");
        label.set_stamp(0x0102_0304_0506_0708);
        assert!(Sum::of(label.as_bytes()).is_valid());
        assert_eq!(
            packet.data()[4..15],
            *b"abc\x01\x02\x03\x04\x05\x06\x07\x08"
        );

        let (label, options, rest) = Label::split_with_options(packet.data()).unwrap();
        assert_eq!(
            (label.payload_len(), &options[49..], rest),
            (7, &[9, 0, 0][..], &b"payload"[..])
        );
        assert_eq!(
            Label::split(&packet.data()[..60]),
            Err(WireError::Truncated(Layer::Custom))
        );
        packet.extend_from_slice(b"padding").unwrap();
        assert_eq!(packet.pop_header::<Label>().unwrap().name(), *b"abc");
        assert_eq!(packet.data(), b"payload");

        let mut long = pool.alloc_from(&[7; 256]).unwrap();
        for (options, most) in [(&[0; 101][..], 100), (&[0; 4], 255)] {
            let error = long
                .push_header_with_options(Label::default(), options)
                .unwrap_err();
            assert_eq!((error.available, long.data()), (most, &[7; 256][..]));
        }
    });
}

wire::header! {
    /// Its rules give whatever length it holds.
    struct Liar {
        len: 8 => u64, set_len;
    }
}

impl HeaderRules for Liar {
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        Ok(self.len() as usize)
    }

    fn stated_len(&self, _payload: &[u8]) -> Option<usize> {
        Some(0)
    }
}

#[test]
fn wrong_lengths_from_a_users_rules_stay_inside_the_packet() {
    with_pool(7, 512, |pool| {
        for (len, left) in [(0, Some(4)), (9, Some(3)), (13, None), (u64::MAX, None)] {
            let mut packet = pool.alloc_from(&[7; 4]).unwrap();
            packet.push_header(Liar::default()).unwrap().set_len(len);
            assert_eq!(
                Liar::split_mut(packet.data_mut()).ok().map(|it| it.1.len()),
                left
            );
            assert_eq!(packet.pop_header::<Liar>().ok().map(|_| packet.len()), left);
        }
    });
}
