use super::*;

fn aloft(points: &[(f64, f64)]) -> SoundingProfile {
    let level = |&(height, value)| Level { height: Some(height), value: Some(value), ..Level::default() };
    SoundingProfile::of(&points.iter().map(level).collect::<Vec<_>>(), None)
}

#[test]
fn the_layer_mean_of_a_linear_profile_is_its_value_halfway_up() {
    let profile = aloft(&[(3100.0, -5.0), (600.0, 10.0), (12_100.0, -59.0)]);
    let heights = [0.0, 0.2, 1.0, 8.0, 10.5];
    let [layers, levels] =
        [Vertical::Layers, Vertical::Levels].map(|kind| profile.sample(Some(100.0), &heights, kind).unwrap());
    for (index, km) in heights.into_iter().enumerate() {
        assert!((layers[index] - (13.0 - 3.0 * km)).abs() < 1e-12, "{km} km");
        assert!((levels[index] - (13.0 - 6.0 * km)).abs() < 1e-12, "{km} km");
    }
}

#[test]
fn a_profile_is_extended_down_by_500_m_at_most_and_never_up() {
    let profile = aloft(&[(600.0, 10.0), (1600.0, 4.0)]);
    let sample = |elevation| profile.sample(elevation, &[1.2, 1.6], Vertical::Layers);
    assert!(matches!(sample(Some(100.0)).unwrap()[..], [low, high] if low.is_finite() && high.is_nan()));
    assert_eq!(sample(Some(99.0)), Err(Reason::StartsTooHigh));
    assert_eq!(sample(None), Err(Reason::NoElevation));
}

#[test]
fn levels_with_only_a_pressure_get_the_heights_of_an_isothermal_atmosphere() {
    let scale_height = 287.05 * 263.15 / 9.80665;
    let truth = [250.0, 700.0, 1500.0, 2200.0, 4000.0];
    for reported in [Some(2), None] {
        let level = |(index, z): (usize, &f64)| Level {
            height: (Some(index) == reported).then_some(*z),
            pressure: Some(1000.0 * (-z / scale_height).exp()),
            temperature: (index != 1).then_some(-10.0),
            value: Some(*z),
            is_surface: index == 0,
            rejection: None,
        };
        let profile = SoundingProfile::of(&truth.iter().enumerate().map(level).collect::<Vec<_>>(), None);
        let values = profile.sample(None, &[0.0, 0.8, 3.0], Vertical::Levels).unwrap();
        assert!(values.iter().zip([250.0, 1050.0, 3250.0]).all(|(a, b)| (a - b).abs() < 1e-6), "{values:?}");
    }
}
